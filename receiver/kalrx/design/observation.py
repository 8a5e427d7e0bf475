"""How a message appears after coherent demodulation, as a system for the Kalman filter."""

from dataclasses import dataclass, replace

import numpy as np

from kalrx.config import Config
from kalrx.design.steady import System
from kalrx.models.filter import Filter
from kalrx.models.message import Message
from kalrx.models.process import Matrix, Process
from kalrx.validation import calculating

_ROUNDING = 1e-12
"""With coloured noise alone, the white noise of single precision remains: this share of the power."""
Ripple = tuple[Matrix, Matrix]
"""The lines of the message's weight in the samples, whose mean is 1: cycles a sample, and variances."""
EVEN: Ripple = np.zeros(0), np.zeros(0)


def sine_ripple(cycles: float) -> Ripple:
    """In real samples the weight is 2·cos² of the carrier."""
    return np.array([2 * cycles]), np.array([0.5])


def state_readouts(model: Message, size: int, rate: float) -> Matrix:
    """The `size` states of a model and its filters, as a user knows them.

    Unless it is given by its states, they are its value and then its derivatives per second, or for a
    discrete model its next values as they would be with no more drive.
    """
    process, rows = model.process(rate), np.eye(size)
    if model.kind == "state_space":
        return rows
    order, row = len(process.readout), process.readout
    rows[:order, :order] = 0
    for number in range(order):
        rows[number, :order], row = row, row @ process.transition
    return rows


def message_process(config: Config, rate: float) -> Process:
    """The message at `rate`, with what is sent of it and what is wanted of it."""
    assert config.message
    with calculating("message"):
        process = config.message.process(config.sample_rate)
    if config.prefilter:
        with calculating("prefilter"):
            # The two readouts change places, so that the filter's new states keep both.
            filtered = config.prefilter.apply(process, config.sample_rate)
            process = replace(filtered, readout=filtered.sent, sent=filtered.readout)
    if config.deemphasis:
        with calculating("deemphasis"):
            lowpass = Filter(numerator=(1,), denominator=(config.deemphasis, 1))
            process = lowpass.apply(process, config.sample_rate)
    if config.operation:
        with calculating("operation"):
            process = config.operation.apply(process, config.sample_rate)
    with calculating("message"):
        return _at(process, rate, config.sample_rate)


def noise_process(model: Message, rate: float, input_rate: float) -> Process:
    with calculating("noise.colored"):
        return _at(model.process(input_rate), rate, input_rate)


def _at(process: Process, rate: float, input_rate: float) -> Process:
    process = process.sampled(rate) if process.continuous else process.every(round(input_rate / rate))
    if not all(1e-40 < each.power < 1e40 for each in (process, process.as_sent)):
        raise ValueError("its power should be from 1e-40 to 1e40")
    return process


@dataclass(frozen=True, eq=False)
class Observation:
    """y = gain · (what is sent of the message, or its running sum) + coloured noise + white noise."""

    message: Process
    noise: float
    gain: float = 1.0
    summed: bool = False
    """True for FM, whose phase is the sum of the message up to and including the present sample."""
    colored: Process | None = None
    correlation: float = 0.0
    """Of the white noise with the message's source."""
    first_sum: float = 0.0
    """The variance of the sum before the first sample."""
    states: tuple[Matrix, ...] = ()
    """If the states are wanted: their readouts from the message's, then from the coloured noise's."""

    @property
    def white(self) -> float:
        if not self.colored:
            return self.noise
        return self.noise or _ROUNDING * (self.colored.power + self.gain**2 * self.message.as_sent.power)

    def system(self) -> System:
        # The states are in the observation's units, so that a learner can change the gain under them.
        parts = [self.message.scaled(self.gain**2)] + ([self.colored] if self.colored else [])
        size, order = sum(len(part.readout) for part in parts) + self.summed, len(self.message.readout)
        transition, (drive, start) = np.eye(size), np.zeros((2, size, size))
        seen, wanted, cross = np.zeros((3, size))
        at = first = int(self.summed)
        for part in parts:
            own = slice(at, at := at + len(part.readout))
            transition[own, own], drive[own, own], seen[own] = part.transition, part.drive, part.sent
            start[own, own] = part.covariance
        message = slice(first, first + order)
        wanted[message] = self.message.readout / self.gain
        cross[message] = parts[0].source * self.correlation * self.white**0.5
        beside, states = seen.copy(), np.zeros((sum(map(len, self.states)), size))
        beside[message] = 0
        if self.states:
            states[:order, message], states[order:, message.stop :] = (
                self.states[0] / self.gain,
                self.states[1],
            )
        if self.summed:
            add = np.eye(size)
            add[0, message], start[0, 0] = seen[message], self.first_sum
            transition, cross = add @ transition, add @ cross
            drive, start = add @ drive @ add.T, add @ start @ add.T
            seen[0], seen[message] = 1, 0
        # Make what is seen the first state, which keeps a product out of the kernels' serial loop.
        pivot = 0 if self.summed else int(np.argmax(abs(seen[message])))
        basis = np.vstack([seen, np.delete(np.eye(size), pivot, axis=0)])
        back = np.linalg.inv(basis)
        drive, start = basis @ drive @ basis.T, basis @ start @ basis.T
        transition, cross = basis @ transition @ back, basis @ cross
        return System(
            transition, drive, wanted @ back, self.white, cross, start, beside @ back, states @ back
        )

    def state_scales(self, scale: float) -> Matrix:
        """A column that multiplies the message's states by `scale`, and leaves the noise's."""
        return np.r_[np.full(len(self.states[0]), scale), np.ones(len(self.states[1]))][:, None]

    def noise_spectrum(self, cycles: Matrix) -> Matrix:
        """All the noise, referred to what is sent of the message."""
        density = self.white + (self.colored.spectrum(cycles) if self.colored else 0 * cycles)
        return density / self.gain**2 * ((2 * np.sin(np.pi * cycles)) ** 2 if self.summed else 1)

    def snr(self, band: float) -> float:
        """The power of what is sent over that of the noise up to `band` cycles a sample."""
        if self.colored:
            cycles = np.geomspace(band * 1e-5, band, 200)
            noise = float(np.trapezoid(self.noise_spectrum(cycles), cycles))
        else:
            rising = 2 * band * (1 - np.sinc(2 * band)) if band > 1e-4 else (2 * np.pi * band) ** 2 * band / 3
            noise = self.white / self.gain**2 * float(rising if self.summed else band)
        return self.message.as_sent.power / (2 * noise)
