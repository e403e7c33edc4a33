"""Lists at a given effort: the merged probe without the evidence that settles a single list."""
