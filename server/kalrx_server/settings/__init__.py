"""What an operator or a caller may state, and the limits on it."""
