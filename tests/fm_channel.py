"""A narrow FM channel whose noise has unit power in 12.5 kHz, and a plain receiver for it."""

import numpy as np
from scipy import signal

import sounds
from kalrx import Audio, Receiver, simulate
from streams import decibels, joined, run

RATE, AUDIO, DIAL = 48_000, sounds.RATE, -7000
STEP = RATE // AUDIO


def talk(seconds, seed=0):
    """Voice-band noise in syllables, with peaks near 1."""
    t = np.arange(round(seconds * AUDIO)) / AUDIO
    hiss = signal.lfilter([1], [1, -0.8], np.random.default_rng(seed).standard_normal(len(t)))
    return sounds.as_message(hiss * (1.2 + np.cos(2 * np.pi * 4 * t)))


def sine(frequency, seconds):
    return np.sin(2 * np.pi * frequency * np.arange(round(seconds * AUDIO)) / AUDIO)


def carrier(hertz, level):
    """`hertz` from the dial at each sample, and `level` dB over the noise."""
    return 10 ** (level / 20) * np.exp(2j * np.pi * np.cumsum(DIAL + hertz) / RATE)


def station(message, level, offset=0, deviation=2500):
    return carrier(offset + deviation * signal.resample(message, len(message) * STEP), level)


def in_noise(x, seed=0):
    return simulate.add_noise(x.astype(complex), RATE / 12_500, np.random.default_rng(seed))


def in_turn(stations, gap=0.5):
    """The samples, with half a second idle at either end, and each station's span of the audio."""
    parts, spans = [np.zeros(RATE // 2)], []
    for each in stations:
        start = sum(map(len, parts)) // STEP
        spans.append(slice(start, start + len(each) // STEP))
        parts += [each, np.zeros(round(gap * AUDIO) * STEP)]
    return in_noise(np.concatenate([*parts, parts[0]])), spans


def config(preset="narrow-fm", **keys):
    return {"sample_rate": RATE, "preset": preset, "carrier": DIAL, "output_rate": AUDIO} | keys


def receive(x, preset="narrow-fm", **keys):
    """A result for every 50 ms."""
    return run(Receiver(config(preset, **keys)), x, np.arange(2400, len(x), 2400))


def present(x, **keys):
    return joined(receive(x, **keys), "present")


def heard(results, squelch):
    audio = Audio(AUDIO, squelch=squelch)
    return np.concatenate([audio.process(result) for result in results])


def discriminator(x, half=6250):
    centred = x * np.exp(-2j * np.pi * DIAL / RATE * np.arange(len(x)))
    z = signal.fftconvolve(centred, signal.firwin(241, half, fs=RATE), "same")
    return sounds.band(np.angle(z * np.roll(z, 1).conj()), 0, 3100, RATE)[::STEP]


def clarity(audio, message):
    """The message over what else is in the audio, in dB, whatever their scale and mean."""
    audio, message = audio - audio.mean(), message - message.mean()
    wanted = message * (audio @ message) / (message @ message)
    return -decibels(audio - wanted, wanted)
