"""Decides which stored columns make the signal, and notices samples that were plainly misread."""

from collections.abc import Callable

import numpy as np

from kalrx.io.source import Facts, RecordingError, Rows
from kalrx.limits import MAX_SAMPLE
from kalrx.validation import shorten

_STEPS = {"u8": 2.0**-7, "i8": 2.0**-7, "i16_le": 2.0**-15}
"""One least significant bit."""


def choose(
    facts: Facts, iq: bool | None, channel: int | str | None, probe: Callable[[], Rows]
) -> tuple[bool, int | None]:
    """Whether columns pair up as I and Q, and which channel to take, from 0; None is all of them."""
    columns, copies = facts.columns, False
    if iq is not None:
        paired, why = iq, "as stated"
    elif facts.pairing in ("iq", "real") or columns % 2:
        paired, why = facts.pairing == "iq", "one channel" if columns == 1 else "from the format"
    elif channel not in (None, "all"):
        paired, why = False, "one channel was asked for"
    elif columns == 2 and _equal(rows := probe(), _STEPS.get(facts.component, 0)):
        paired, copies, why = False, True, "its two channels are equal"
        facts.warn("its two channels are equal, so it is read as one real signal; --iq overrides that")
    elif columns == 2 and facts.pairing == "audio":
        paired, copies, why = False, True, "its name is that of demodulated audio"
        facts.warn(
            "is named as demodulated audio, so its left channel is read as a real signal; "
            "--channel 2 or --iq overrides that"
        )
    elif columns == 2 and facts.pairing == "stereo":
        paired, why = True, "two channels that differ"
        silent = np.count_nonzero(rows, axis=0) == 0
        if silent.sum() == 1:
            facts.warn(f"one channel is silent; if it is not IQ, give --channel {1 + int(silent[0])}")
    else:
        raise RecordingError(
            f"its {columns} channels could be IQ pairs or real; give --iq, or --channel N for a real one"
        )
    if paired and columns % 2:
        raise RecordingError(f"--iq needs channels in pairs, but it has {columns}")
    facts.reasons["signal"] = why
    count = columns // 2 if paired else columns
    if channel == "all":
        return paired, None
    if channel is None and count > 1 and not copies:
        name = f" ({facts.names[0]:.40})" if facts.names and not paired else ""
        facts.warn(f"has {count} channels; the first{name} is read, and --channel chooses another")
    return paired, 0 if channel is None else _find(channel, count, [] if paired else facts.names)


def _find(channel: int | str, count: int, names: list[str]) -> int:
    wanted = str(channel).strip().lower()
    known = {"left": 0, "right": 1} if count == 2 else {}
    known |= {name.lower(): index for index, name in enumerate(names)}
    known |= {str(index + 1): index for index in range(count)}
    if wanted not in known:
        named = f" or one of {', '.join(map(shorten, names[:8]))}" if names else ""
        raise RecordingError(f"has no channel {shorten(channel)}; --channel is from 1 to {count}{named}")
    return known[wanted]


def _equal(rows: Rows, step: float) -> bool:
    """Whether two channels differ by no more than dither, or than resampling each apart leaves."""
    values = rows[(np.abs(rows) < MAX_SAMPLE).all(axis=1)].astype(float)
    if len(values) < 2:
        return False
    level = values.std(axis=0).min()
    difference = np.sqrt(np.mean((values[:, 0] - values[:, 1]) ** 2))
    return bool(level > 0 and difference <= max(0.01 * level, min(4 * step, 0.25 * level)))


def check_format(rows: Rows, facts: Facts, format: str) -> None:
    """Warn where the samples make it plain that they are not of this format."""
    sizes = np.abs(rows)
    if facts.component in ("u8", "i8"):
        # The wrong sign convention moves quiet samples to the rails, and makes each zero crossing a leap
        # between them. A signal that only clips or is loud still passes through the middle.
        leaps = np.mean(np.abs(np.diff(rows, axis=0)) > 1.5) if len(rows) > 1 else 0
        inner = sizes[sizes < (0.995 if facts.component == "u8" else 0.99)]
        hollow = (
            len(inner) > 0.02 * sizes.size and np.mean(inner < 0.25) < 0.01 and np.mean(inner > 0.5) > 0.75
        )
        if hollow and leaps > 0.001:
            read, other = ("unsigned", "i8") if facts.component == "u8" else ("signed", "u8")
            facts.warn(
                f"its bytes are read as {read}, but look {'signed' if other == 'i8' else 'unsigned'}; "
                f"try --format {format[0]}{other.replace('i', 's')}"
            )
    elif facts.container == "raw" and facts.component[0] == "f":
        with np.errstate(invalid="ignore"):
            absurd = np.mean((sizes > MAX_SAMPLE) & np.isfinite(sizes) | (sizes > 0) & (sizes < 1e-30))
        if absurd > 0.2:
            facts.warn(f"its bytes do not look like {format}; check --format")
