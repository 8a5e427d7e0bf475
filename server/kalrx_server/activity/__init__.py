"""A monitored stream's transmissions: finding, keeping and following them."""
