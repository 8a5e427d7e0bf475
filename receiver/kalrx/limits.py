"""The engine's limits. They bound the time and memory that any one config can take."""

MIN_RATE = 1e-3
"""Samples a second, in or out."""
MAX_RATE = 1e10
MAX_ORDER = 32
"""The order of one message model, noise model or filter."""
MAX_STATES = 64
"""In a receiver's message, noise and filters together."""
MAX_VARYING_STATES = 24
"""The same, where the gains follow the carrier sample by sample."""
MAX_VARYING_WORK = 1 << 30
"""In the exact recursion, the lag that is used times the cube of the states."""
MAX_VARYING_MEMORY = 1 << 21
"""There, that lag times the states and the rows of estimates."""
MAX_INTEGRATIONS = 3
MAX_POINTS = 4096
"""In a measured covariance or spectrum, or in one period of a waveform."""
MAX_CHANNELS = 16
MAX_LAGS = 8
"""Beside the main one."""
MAX_WINDOW = 1 << 20
"""Samples that one detection looks at, or in a known signal."""
MAX_TRACKED = 128
"""States in `theory.track`."""
MAX_SEASON = 24
MAX_FIT_SAMPLES = 1 << 22
MAX_FIT_ORDER = 24
MAX_COVARIANCE = 1 << 14
"""Lags of a covariance that a Wiener or whitening filter is made from."""
MAX_LAG_SAMPLES = 1_000_000
"""Lag or prediction, in input samples."""
MAX_DECIMATION = 1_000_000
"""Input rate over output rate, or over twice the bandwidth."""
MAX_INTERPOLATION = 256
"""Output rate over input rate."""
MIN_CORNER = 1e-7
"""A model's corner, as a share of the sample rate."""
MAX_SAMPLE = 1e12
"""A sample larger than this counts as missing."""
DEFAULT_DELAY = 0.05
"""Seconds from a sample in to its estimate out, when the config gives no lag."""

MONITOR_RATES = 4e3, 64e6
"""Samples a second. A monitor keeps 35 bytes of the past for each."""
MAX_TRANSMISSIONS = 500
"""That one monitor follows at once."""
