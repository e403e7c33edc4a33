"""The plan of tasks, and the two ways to run it. Internal."""
