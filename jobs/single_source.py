"""Single-source scores under `ray job submit`, with the arguments of `probesim single-source`."""

import sys

from probesim_ray.cli import main

if __name__ == "__main__":
    main(["single-source", *sys.argv[1:]])
