"""States and operators, as PennyLane gives them."""
