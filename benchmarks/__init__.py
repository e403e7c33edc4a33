"""Measurements of the product. Run a module as `python -m benchmarks.NAME --help`."""

import logging

# Without a handler, a query that has no rows would say so at every repeat.
logging.getLogger("probesim_ray").addHandler(logging.NullHandler())
