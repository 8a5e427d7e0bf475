"""From a stream's samples to one narrow channel."""
