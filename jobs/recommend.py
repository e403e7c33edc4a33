"""Recommendations under `ray job submit`, with the arguments of `probesim recommend`."""

import sys

from probesim_ray.cli import main

if __name__ == "__main__":
    main(["recommend", *sys.argv[1:]])
