"""A config with its defaults worked out."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from kalrx.compiled.block import Clock, exact
from kalrx.config import Config
from kalrx.design.observation import message_process, noise_process
from kalrx.errors import ConfigError
from kalrx.front.channelizer import Channelizer
from kalrx.models.message import Butterworth, Message
from kalrx.models.process import Process
from kalrx.stated.bridge import Bridge

_BANDWIDTHS = {"am": 4500.0, "usb": 2800.0, "lsb": 2800.0}
_VOICE = 3000.0
_NARROW_FM = 1000, 8000
_STEREO = 10_000, 17_000
_LEAST_STEREO_DEVIATION, _LEAST_STEREO_RATE = 25_000, 140_000
_SLOW = 100.0
"""Hz of bandwidth under which every time constant grows in proportion."""


class Shared:
    """The channelizers of one stream, made as they are needed."""

    def __init__(self) -> None:
        self.channelizers: dict[tuple[bool, bool], Channelizer] = {}
        self.changed = True
        """Whether a receiver has been given another pipeline since the bank last looked."""

    def channelizer(self, clock: Clock, blanker: bool, bridged: bool = False) -> Channelizer:
        if (blanker, bridged) not in self.channelizers:
            self.channelizers[blanker, bridged] = Channelizer(clock, blanker, Bridge if bridged else None)
        return self.channelizers[blanker, bridged]


@dataclass(frozen=True)
class Plan:
    config: Config
    real: bool
    """Whether the samples are real."""
    start: int
    shared: Shared | None = None
    resumed: bool = False
    """Whether it follows a skip or a retune."""

    def __post_init__(self) -> None:
        if self.config.low_cut >= self.bandwidth:
            raise ConfigError(f"low_cut: should be under the bandwidth, {self.bandwidth:g} Hz")
        if (self.config.ctcss or self.config.dcs) and not self.narrow_fm:
            key, (low, high) = "ctcss" if self.config.ctcss else "dcs", _NARROW_FM
            raise ConfigError(f"{key}: needs narrow FM, with a bandwidth from {low} to {high} Hz")
        if self.config.stereo:
            self._check_stereo()

    def _check_stereo(self) -> None:
        low, high = _STEREO
        if not low <= self.bandwidth <= high or self.deviation < _LEAST_STEREO_DEVIATION:
            raise ConfigError(
                f"stereo: needs broadcast FM, as in the preset broadcast-fm: a bandwidth from {low} to "
                f"{high} Hz, and a deviation of {_LEAST_STEREO_DEVIATION} Hz or more"
            )
        if self.config.sample_rate < _LEAST_STEREO_RATE:
            raise ConfigError(f"stereo: needs a sample_rate of {_LEAST_STEREO_RATE} or more")

    @property
    def narrow_fm(self) -> bool:
        """Whether the channel is of the kind that has a tone or a code under its voice."""
        return self.config.mode == "fm" and _NARROW_FM[0] <= self.bandwidth <= _NARROW_FM[1]

    @property
    def clock(self) -> Clock:
        return Clock(exact(self.config.sample_rate), self.start)

    @cached_property
    def message(self) -> Process:
        """The stated message, at the input's rate."""
        return message_process(self.config, self.config.sample_rate)

    def corners(self, model: Message | None) -> list[float]:
        """The natural frequencies of a stated model in Hz, rising. A random walk is given a nominal one."""
        if model is None:
            return []
        if isinstance(model, Butterworth):
            return [model.corner]
        rate = self.config.sample_rate
        process = self.message if model is self.config.message else noise_process(model, rate, rate)
        return sorted((process.corners() * rate).tolist()) or [(self.config.bandwidth or rate / 50) / 4]

    @cached_property
    def corner(self) -> float:
        """Hz above which the stated message only falls away."""
        return self.corners(self.config.message)[-1]

    @cached_property
    def slowest(self) -> float:
        """The stated message's lowest natural frequency."""
        return self.corners(self.config.message)[0]

    @property
    def mixed(self) -> bool:
        """Whether there is a sine carrier to take off."""
        return self.config.mode != "baseband" and not self.config.waveform

    @cached_property
    def bandwidth(self) -> float:
        """As stated, or else the width by which to scale searches and time constants."""
        config = self.config
        if config.bandwidth:
            return config.bandwidth
        if config.message:
            return min(3 * self.corner, config.sample_rate / 2)
        room = 0.45 * config.sample_rate if config.mode == "baseband" else 0.375 * config.sample_rate
        wanted = max(_BANDWIDTHS.get(config.mode, _VOICE), config.sample_rate * 1e-6)
        return min(wanted, room, 0.45 * (config.output_rate or 1e99))

    @property
    def pace(self) -> float:
        """1 for audio. A power of two, smaller for a slow message and larger for a very wide one."""
        pace = 1.0
        while self.bandwidth < _SLOW * pace:
            pace /= 2
        while self.bandwidth > 500 * _SLOW * pace:
            pace *= 2
        return pace

    @property
    def tracked(self) -> bool:
        return self.config.phase is None and self.config.mode in ("am", "dsb", "pm", "fm")

    @property
    def piloted(self) -> bool:
        """Whether it is stated SSB that follows a pilot carrier."""
        config = self.config
        return bool(self.side and config.message and config.capture and config.phase is None)

    @property
    def capture(self) -> float:
        if not (self.tracked or self.piloted):
            return 0.0
        return self.bandwidth / 4 if self.config.capture is None else self.config.capture

    @property
    def deviation(self) -> float:
        """Narrow FM's for a voice, and broadcast FM's for music."""
        usual = self.bandwidth * (5 if self.bandwidth >= 10_000 else 5 / 6)
        return self.config.deviation or min(usual, self.config.sample_rate / 2)

    @property
    def side(self) -> int:
        """+1 for an upper sideband alone, −1 for a lower, 0 otherwise."""
        return {"usb": 1, "lsb": -1}.get(self.config.mode, 0)

    @property
    def frequency(self) -> Fraction:
        """What is mixed to zero."""
        config = self.config
        return exact(config.carrier) - self.side * exact(config.pitch) if self.mixed else Fraction(0)

    @property
    def gain(self) -> float:
        """Real samples hold half of the signal at the carrier, and half at its image."""
        return 2.0 if self.real and self.mixed else 1.0

    @property
    def blanker(self) -> bool:
        config = self.config
        return not config.message and config.mode != "baseband" if config.blanker is None else config.blanker

    @property
    def trend_step(self) -> float:
        """Seconds over which the message averages to nearly nothing."""
        return min(48 / self.bandwidth, 0.25 / self.pace)

    def arm_noise(self, variance: float, rate: float) -> float:
        """What a variance per input sample is in the demodulated arm at `rate`."""
        share = 0.25 if self.side else 1.0 if self.real and not self.mixed else 0.5
        return variance * share * self.gain**2 * rate / self.config.sample_rate
