"""Step 3: what the rows hold, as far as their content tells."""
