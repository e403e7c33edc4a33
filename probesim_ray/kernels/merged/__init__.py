"""The merged probe: tree, factor D, push and sweep. Internal."""
