"""Private compiled loops over arrays: no objects, no validation."""
