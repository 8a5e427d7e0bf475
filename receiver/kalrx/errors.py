"""The errors that a user can cause. Each message is one line that names the cause."""


class KalrxError(Exception):
    """Something was wrong with a config, a file or a message."""


class ConfigError(KalrxError, ValueError):
    """A config has an unknown key or an impossible value."""


class ConfigWarning(UserWarning):
    """A config is taken, but one of its keys will not do what it seems to."""


class SampleError(KalrxError, ValueError):
    """A chunk is not an array of samples that the receiver can take."""
