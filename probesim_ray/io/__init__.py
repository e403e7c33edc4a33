"""Places on any file system, the graph store and the result folder. Internal."""
