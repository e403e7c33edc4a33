"""Everything that touches storage. Internal."""
