"""Building a graph store under `ray job submit`, with the arguments of `probesim import`."""

import sys

from probesim_ray.cli import main

if __name__ == "__main__":
    main(["import", *sys.argv[1:]])
