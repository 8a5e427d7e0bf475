"""The message and noise models that a config can state."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from kalrx import limits
from kalrx.models.process import Process, sample
from kalrx.validation import Count, Number, Settings

Variance = Annotated[Number, Field(ge=1e-30, le=1e24)]


class Butterworth(Settings):
    """A process whose spectrum is proportional to 1 / (1 + (f / corner)^(2·order))."""

    kind: Literal["butterworth"] = "butterworth"
    order: Annotated[Count, Field(ge=1, le=limits.MAX_ORDER)]
    corner: Annotated[Number, Field(gt=0, description="Hz")]
    variance: Variance = 1.0

    def model_post_init(self, context: Any) -> None:
        self.model_fields_set.add("kind")

    def sampled(self, rate: float) -> Process:
        """The process at `rate` samples a second.

        It is realised as the doubly terminated LC ladder, whose states all have about the same size.
        The companion form loses every digit at high orders.
        """
        n = self.order
        elements = 2 * np.sin((2 * np.arange(n) + 1) * np.pi / (2 * n))
        coupling = 1 / np.sqrt(elements[:-1] * elements[1:])
        dynamics = np.diag(coupling, 1) - np.diag(coupling, -1)
        dynamics[0, 0] -= 1 / elements[0]
        dynamics[-1, -1] -= 1 / elements[-1]
        intensity = np.zeros((n, n))
        intensity[-1, -1] = 1
        unit = sample(dynamics, intensity, np.eye(n)[0], 2 * np.pi * self.corner / rate)
        return unit.scaled(self.variance / unit.variance)


Message = Butterworth


def parse_message(model: Mapping[str, Any] | Message) -> Message:
    return Butterworth.parse(model)


class Noise(Settings):
    """White noise of a variance per input sample, plus an optional coloured part about the carrier."""

    variance: Variance
    colored: Message | None = None
