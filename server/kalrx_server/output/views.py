"""What a listener can ask for, and the frames that give it."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, WrapValidator, field_validator, model_validator

import kalrx
from kalrx import wire
from kalrx.result import Result
from kalrx.validation import Count, Number, Settings
from kalrx_server.output import ogg, thin
from kalrx_server.output.packets import Packet

_ARRAYS = ("estimate", "innovation", "audio")


def _one_message(value: Any, check: Callable[[Any], Any]) -> Any:
    try:
        return check(value)
    except ValidationError:
        raise ValueError("should be true, false, fast, medium or slow") from None


Agc = Annotated[bool | Literal["fast", "medium", "slow"], WrapValidator(_one_message)]


class View(Settings):
    """A listener's choice of a receiver's arrays. `agc` and `squelch` apply to `audio` alone."""

    arrays: tuple[str, ...] = _ARRAYS[:2]
    agc: Agc = True
    squelch: bool = False

    @field_validator("arrays", mode="before")
    @classmethod
    def _known(cls, names: Any) -> tuple[str, ...]:
        asked = set(names.split(",") if isinstance(names, str) else names)
        if not asked or not asked <= set(_ARRAYS):
            raise ValueError(f"should be one or more of {', '.join(_ARRAYS)}, joined by commas")
        return tuple(name for name in _ARRAYS if name in asked)


class ThinView(Settings):
    """The query that asks for a thin link."""

    thin: bool


class Part(View):
    """What a route asks for in place of frames. No query can name it."""

    name: Literal["status", "estimate", "innovation", "sound", "ogg"]

    @property
    def further(self) -> bool:
        """Whether its connection is already counted as a listener, by its status."""
        return self.name not in ("status", "ogg")


class SpectrumView(Settings):
    """`bins` powers from `low` to `high`, which are in Hz from the stream's centre."""

    bins: Annotated[Count, Field(ge=16, le=16_384)] = 1024
    fps: Annotated[Number, Field(ge=0.1, le=60)] = 15.0
    low: Number | None = None
    high: Number | None = None
    thin: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError("low: should be below high")
        return self


def encoder(view: View) -> Callable[[Result], Packet | None]:
    if not isinstance(view, Part):
        return Framer(view)
    match view.name:
        case "status":
            return thin.Status()
        case "sound":
            return thin.Sound()
        case "ogg":
            return ogg.Programme(view.agc, view.squelch)
        case _:
            return thin.Trace(view.name)


class Framer:
    """Turns one receiver's results into the frames of one view."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._audio: tuple[float, kalrx.Audio] | None = None

    def __call__(self, result: Result) -> Packet:
        arrays = {
            name: self._sound(result) if name == "audio" else getattr(result, name)
            for name in self._view.arrays
        }
        if "estimate" in arrays and result.side is not None:
            arrays["side"] = result.side
        if "audio" in arrays and result.side is not None:
            # Halved towards zero, so that neither their sum nor their difference passes 16 bits.
            left, right = arrays["audio"].T / 2
            arrays["audio"], arrays["audio_side"] = (left + right).astype("i2"), (left - right).astype("i2")
        if "estimate" in arrays and result.by_lag is not None:
            arrays |= {f"by_lag_{n}": row for n, row in enumerate(result.by_lag)}
        if "estimate" in arrays and result.state is not None:
            arrays |= {f"state_{n}": row for n, row in enumerate(result.state)}
        frame = wire.Frame(result.start, result.rate, arrays, result.error_variance, result.status)
        return Packet(wire.encode(frame), len(result.estimate) / result.rate)

    def _sound(self, result: Result) -> Any:
        from kalrx.audio import pcm16

        if self._audio is None or self._audio[0] != result.rate:
            audio = kalrx.Audio(result.rate, agc=self._view.agc, squelch=self._view.squelch)
            self._audio = result.rate, audio
        return pcm16(self._audio[1].process(result))
