"""Step 1: from a path, folder or URL to streams of plain bytes."""
