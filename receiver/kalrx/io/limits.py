"""Limits on files. They bound the memory and time that a header can ask for."""

MAX_COLUMNS = 1024
"""Stored values per instant; an IQ channel has two."""
MAX_PIECES = 100_000
"""Unevenly spaced runs of samples in one file. Evenly spaced ones, like a KiwiSDR's, count as one."""
MAX_HEADER_CHUNKS = 10_000
"""Chunks in a row without samples in a WAV file, or members of a SigMF archive."""
MAX_METADATA_BYTES = 32 * 2**20
"""A SigMF metadata file."""
MAX_CONFIG_BYTES = 2**20
MAX_RECEIVERS = 1000
"""In one pass over a recording."""
MAX_LINE_CHARACTERS = 65_536
"""One line of a CSV file."""
MAX_TITLE_LINES = 500
"""Lines above the first sample of a CSV file."""
