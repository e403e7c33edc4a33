"""Edge files and id lists in every usual form. Internal."""
