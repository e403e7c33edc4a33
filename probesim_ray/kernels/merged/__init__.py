"""The merged probe: tree, drops, factor D and push. Internal."""
