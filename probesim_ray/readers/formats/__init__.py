"""Step 4: from the rows of each format to ids and weights."""
