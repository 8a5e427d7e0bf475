"""How compiled code is built, cached and joined, and the arithmetic that stages share."""
