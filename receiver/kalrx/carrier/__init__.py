"""From a channel to a message and its noise: searches, loops, phase and envelope."""
