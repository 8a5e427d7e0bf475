"""The back end that needs nothing but this process."""
