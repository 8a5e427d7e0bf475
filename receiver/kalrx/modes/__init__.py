"""Each mode as a short wiring of blocks."""
