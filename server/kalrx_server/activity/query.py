"""Which transmissions a client asks for."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import Field, FiniteFloat, field_validator

from kalrx.io import spelling
from kalrx.validation import Settings
from kalrx_server.settings import limits

Id = Annotated[int, Field(ge=0, lt=2**53)]
_UNITS = {"low": "Hz", "high": "Hz", "min_duration": "s", "min_snr": "dB"}


class Resume(Settings):
    after: Id | None = Field(default=None, description="Only those with a higher id, and the oldest first")


class Query(Resume):
    before: Id | None = Field(default=None, description="Only those with a lower id")
    low: FiniteFloat | None = Field(
        default=None, description="Hz: `frequency`, or `carrier` where that is null"
    )
    high: FiniteFloat | None = Field(default=None, description="Hz")
    mode: Literal["am", "fm", "usb", "lsb", "cw", "unknown"] | None = None
    name: Annotated[str, Field(max_length=100)] | None = Field(default=None, description="A named channel's")
    since: datetime | None = Field(
        default=None, description="The earliest `time`; UTC unless it says otherwise"
    )
    until: datetime | None = Field(default=None, description="Only those that began before it")
    min_duration: FiniteFloat | None = Field(default=None, description="Seconds")
    min_snr: FiniteFloat | None = Field(default=None, description="dB")
    limit: Annotated[int, Field(ge=1, le=limits.MAX_ACTIVITY_PAGE)] = 100

    @field_validator("since", "until")
    @classmethod
    def _aware(cls, time: datetime | None) -> datetime | None:
        return time.replace(tzinfo=UTC) if time and not time.tzinfo else time

    @classmethod
    def spelled(cls, keys: Mapping[str, str]) -> Self:
        numbers = {key: spelling.number(key, keys[key], unit) for key, unit in _UNITS.items() if key in keys}
        return cls.parse({**keys, **numbers})
