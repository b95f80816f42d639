"""Arrays and data frames, and their weights."""
