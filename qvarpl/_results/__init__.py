"""What a run returns, and counts that are read back in."""
