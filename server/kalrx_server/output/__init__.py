"""From results and samples to each listener's frames."""
