"""A known linear filter, as a config states it."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from kalrx import limits
from kalrx.models.process import Matrix, Process, growth
from kalrx.validation import Number, Settings, calculating

Coefficient = Annotated[Number, Field(ge=-1e150, le=1e150)]
Polynomial = Annotated[tuple[Coefficient, ...], Field(min_length=1, max_length=limits.MAX_ORDER + 1)]
Time = Literal["continuous", "discrete"]


def check_ratio(numerator: tuple[float, ...], denominator: tuple[float, ...], continuous: bool) -> None:
    if not any(numerator):
        raise ValueError("the numerator should not be zero")
    if not denominator[0]:
        raise ValueError("the denominator should not begin with zero")
    with calculating("the denominator"):
        matrix = np.eye(len(denominator) - 1, k=-1)
        matrix[:1] = -np.array(denominator[1:]) / denominator[0]
        grows = growth(matrix, continuous) > 0
    if grows:
        where = "in the right half plane" if continuous else "outside the unit circle"
        raise ValueError(f"is unstable: the denominator has a root {where}")


class Filter(Settings):
    """A ratio of polynomials: in falling powers of s (rad/s), or else in rising powers of z⁻¹."""

    numerator: Polynomial
    denominator: Polynomial = (1.0,)
    time: Time = "continuous"

    @model_validator(mode="after")
    def _stable(self) -> Self:
        check_ratio(self.numerator, self.denominator, self.time == "continuous")
        return self

    def apply(self, process: Process, rate: float) -> Process:
        """Exact, except that a continuous filter meets a discrete process by the bilinear transform."""
        top, bottom = np.array(self.numerator), np.array(self.denominator)
        size = max(len(top), len(bottom))
        if self.time == "discrete":
            top, bottom = np.pad(top, (0, size - len(top))), np.pad(bottom, (0, size - len(bottom)))
            return process.sampled(rate).filtered(top, bottom)
        top = np.trim_zeros(top, "f")
        if process.continuous:
            return process.filtered(top, bottom)
        if len(top) > len(bottom):
            raise ValueError(
                'a discrete message has no derivative; give a difference, with "time": "discrete"'
            )
        return process.filtered(_bilinear(top, len(bottom), rate), _bilinear(bottom, len(bottom), rate))


def _bilinear(polynomial: Matrix, size: int, rate: float) -> Matrix:
    total = np.zeros(size)
    for power, weight in enumerate(polynomial[::-1]):
        total += weight * (2 * rate) ** power * np.poly([1.0] * power + [-1.0] * (size - 1 - power))
    return total
