"""The work on one stream, as both back ends do it: samples in, and receivers run."""
