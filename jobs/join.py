"""A join under `ray job submit`, with the arguments of `probesim join`."""

import sys

from probesim_ray.cli import main

if __name__ == "__main__":
    main(["join", *sys.argv[1:]])
