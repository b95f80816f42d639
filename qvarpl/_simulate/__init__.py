"""Every simulation shortcut. Each works from a circuit's own gates, and is tested against them."""
