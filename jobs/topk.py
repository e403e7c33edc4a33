"""Bulk top-k under `ray job submit`, with the arguments of `probesim topk`."""

import sys

from probesim_ray.cli import main

if __name__ == "__main__":
    main(["topk", *sys.argv[1:]])
