"""The graph in memory: adjacency, ids, building and updating. Internal."""
