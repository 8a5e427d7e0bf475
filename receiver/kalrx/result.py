"""What a receiver gives back for one chunk."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(slots=True, eq=False)
class Result:
    """A run of consecutive output samples, and the receiver's state at its end."""

    start: int
    """Index of the first output sample since the stream began."""
    estimate: NDArray[np.float32]
    """Output sample i estimates the message at time i / rate, whatever the lag."""
    innovation: NDArray[np.float32]
    """What the model did not predict, over its predicted deviation. One per estimate."""
    error_variance: float
    """The mean-square error that the receiver now expects of `estimate`."""
    status: dict[str, Any]
    """JSON-ready: `locked`, `signal`, `carrier`, `snr_db`, `missing` and more."""
    rate: float
    """Output samples a second."""
    present: NDArray[np.bool_] | None = None
    """`status["signal"]` for each estimate, which is what a squelch needs. Frames do not carry it."""
    by_lag: NDArray[np.float32] | None = None
    """A row like `estimate` for each of the config's `lags`. Their errors are `status["lag_errors"]`."""
    state: NDArray[np.float32] | None = None
    """With the config's `state`, a row like `estimate` for each state of the model."""
