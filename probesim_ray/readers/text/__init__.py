"""Step 2: from bytes to rows of fields."""
