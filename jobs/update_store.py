"""Updating a graph store under `ray job submit`, with the arguments of `probesim update`."""

import sys

from probesim_ray.cli import main

if __name__ == "__main__":
    main(["update", *sys.argv[1:]])
