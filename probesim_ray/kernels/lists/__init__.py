"""From scores to a list: its rows, its doubt, and the attempt that it calls for. Internal."""
