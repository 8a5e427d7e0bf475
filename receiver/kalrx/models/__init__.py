"""What a message and a noise are: plain values."""
