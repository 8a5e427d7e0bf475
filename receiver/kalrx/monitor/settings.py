"""What a monitor can be told. All of it is optional."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from kalrx.config import PRESETS
from kalrx.validation import Number, Settings, unknown

Hertz = Annotated[Number, Field(ge=-1e12, le=1e12)]
NEAR = 2500.0
"""Hz within which a carrier is on a listed frequency."""


class Watch(Settings):
    """Frequencies are on the dial if the band's centre is known, and otherwise within the samples."""

    mode: Literal["am", "fm", "usb", "lsb", "cw"] | None = Field(None, description="Every station's mode")
    preset: str | None = Field(None, description="Every station's preset")
    grid: Annotated[Number, Field(ge=1, le=1e7)] | None = Field(
        None, description="Hz between channels; an entry's `channel` is the nearest multiple"
    )
    names: dict[Annotated[str, Field(min_length=1, max_length=100)], Hertz] = Field(
        {}, max_length=10_000, description="The frequency of each named channel"
    )
    only_named: bool = Field(False, description="Leave out all but the named channels")
    exclude: tuple[Hertz | tuple[Hertz, Hertz], ...] = Field(
        (), max_length=10_000, description="Frequencies, or ranges of them, to leave out"
    )
    longest: Annotated[Number, Field(ge=1, le=600)] = Field(60.0, description="Seconds in one clip, at most")

    @field_validator("preset")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        if name is not None and name not in PRESETS:
            raise ValueError(unknown("preset", name, list(PRESETS)))
        return name

    @property
    def fixed(self) -> str | None:
        """The mode that every entry gets."""
        return self.mode or (self.preset and ("cw" if self.preset == "cw" else PRESETS[self.preset]["mode"]))

    @property
    def side(self) -> int:
        return {"usb": 1, "lsb": -1}.get(self.fixed or "", 0)

    def channel(self, frequency: float) -> tuple[float | None, str | None]:
        """The listed channel that a carrier is on, and its name; or else the grid's."""
        name = min(self.names, key=lambda each: abs(self.names[each] - frequency), default=None)
        if name is not None and abs(self.names[name] - frequency) <= (self.grid / 2 if self.grid else NEAR):
            return self.names[name], name
        return round(round(frequency / self.grid) * self.grid, 1) if self.grid else None, None

    def wants(self, frequency: float) -> bool:
        for each in self.exclude:
            low, high = sorted(each) if isinstance(each, tuple) else (each - NEAR, each + NEAR)
            if low <= frequency <= high:
                return False
        return not self.only_named or self.channel(frequency)[1] is not None
