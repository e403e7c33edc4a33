"""From flags and evidence to one description of a table, or to a doubt."""
