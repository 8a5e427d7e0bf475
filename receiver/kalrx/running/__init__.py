"""What `Receiver` and `Bank` are both made of."""
