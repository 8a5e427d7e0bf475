"""What a receiver gives back for one chunk."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray


class _Deferring:
    """A field that has not been set is worked out when it is first read. Most statuses never are."""

    __slots__ = ("_at", "_flat", "_later", "_reports")
    _later: Any
    """A function of the field's name and of the other three."""
    _flat: Any
    """The rows of output, or a bank's three end to end."""
    _reports: Any
    _at: int
    """Which of the reports is this result's."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in self.__dataclass_fields__:
                raise AttributeError(f"'Result' object has no attribute {name!r}")
            setattr(self, name, value := self._later(name, self._flat, self._reports, self._at))
            return value


@dataclass(slots=True, eq=False)
class Result(_Deferring):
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
    side: NDArray[np.float32] | None = None
    """With the config's `stereo`, (L − R) / 2 beside the estimate's (L + R) / 2. It is zero with no pilot."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, tuple(getattr(self, field.name) for field in fields(self))
