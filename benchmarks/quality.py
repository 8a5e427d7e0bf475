"""Measure the blind receiver against conventional ones, and write the tables and plot of docs/quality.md.

    python benchmarks/quality.py

Needs the test extra and Debian's codec2-examples, multimon-ng and asterisk-moh-opsound-wav.
Takes a few minutes.
"""

from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import estimators
import packets
import scenes as s
import sounds
import traffic
from kalrx import Receiver, simulate
from report import DOCS, Table, publish

Receive = Callable[[s.Scene], np.ndarray]
SNRS = {
    "am": (-5, 0, 5, 10, 20, 30),
    "usb": (-5, 0, 5, 10, 20, 30),
    "dsb": (0, 10, 20),
    "pm": (0, 10, 20),
    "fm": (0, 3, 6, 10, 15, 20),
}


def voices() -> list[np.ndarray]:
    return [sounds.voice(name) for name in sounds.MEASURING_VOICES]


def on_air(mode: str, snr: float, **trouble: object) -> list[s.Scene]:
    return [s.transmit(voice, mode, snr, seed, **trouble) for seed, voice in enumerate(voices())]


def score(scenes: list[s.Scene], receive: Receive) -> np.ndarray:
    """Mean SDR and STOI."""
    pairs = [(receive(scene), scene.message) for scene in scenes]
    return np.mean([(s.sdr(*pair), s.intelligibility(*pair)) for pair in pairs], axis=0)


def both(figures: np.ndarray) -> str:
    return f"{figures[0]:.1f} / {figures[1]:.3f}"


def speech(plot: Path) -> Table:
    table = [["mode", "SNR, dB", "conventional", "best rival", "kalrx", "error bar over truth, dB"]]
    figure, panels = plt.subplots(1, 3, figsize=(10, 3.3), layout="constrained")
    for mode, snrs in SNRS.items():
        curves = []
        for snr in snrs:
            scenes = on_air(mode, snr)
            curves.append([score(scenes, receive) for receive in (s.conventional, s.best_rival, s.kalrx)])
            table.append(
                [mode, snr, *map(both, curves[-1]), f"{np.mean([s.error_bar(x) for x in scenes]):+.1f}"]
            )
        if mode in (shown := ("am", "usb", "fm")):
            panel, fm = panels[shown.index(mode)], mode == "fm"
            names = "conventional", "best-width discriminator" if fm else "with log-MMSE", "kalrx"
            for name, curve, style in zip(
                names, np.array(curves)[..., 0].T, ("C7s:", "C1^--", "C0o-"), strict=True
            ):
                panel.plot(snrs, curve, style, label=name)
            panel.set(
                title=mode.upper(), xlabel="carrier to noise, dB" if fm else "SNR in the voice band, dB"
            )
            panel.grid(alpha=0.3)
            panel.legend(frameon=False)
    panels[0].set_ylabel("signal to distortion, dB")
    figure.savefig(plot, dpi=110)
    return table


def spectrum_estimators() -> Table:
    air = [on_air("am", snr) for snr in (0, 10, 20)]
    receivers: dict[str, Receive] = {
        name: lambda x, rule=rule: estimators.denoise(rule, s.conventional(x), x.noise)
        for name, rule in estimators.ESTIMATORS.items()
    }
    receivers |= {"log-MMSE": s.best_rival, "fitted network (kalrx)": s.kalrx}
    rows = [[name, *(both(score(scenes, receive)) for scenes in air)] for name, receive in receivers.items()]
    return [["estimator", "0 dB", "10 dB", "20 dB"], *rows]


def troubles() -> Table:
    cases = [
        ("noise tilted by 12 dB", ("am", "usb"), {"noise_through": s.tilted}, {}),
        ("noise stepping by 10 dB", ("am", "usb"), {"noise_through": s.stepping}, {}),
        ("guard band emptied", ("usb",), {"noise_through": s.prefiltered}, {}),
        ("whistle", ("am", "dsb"), {"trouble": s.whistle(1234, 0.5)}, {}),
        ("whistle, with `notch`", ("usb",), {"trouble": s.whistle(1234, 0.5)}, {"notch": True}),
        ("noise on one sideband", ("am", "dsb"), {"trouble": s.splatter(-3000, -800, 0.5)}, {}),
        ("900–1200 Hz gone from one sideband", ("am",), {"trouble": s.notch(900, 1200)}, {}),
        ("50 impulses a second", ("am", "usb", "fm"), {"trouble": s.impulses(50, 50)}, {}),
        ("carrier 60 dB stronger, 4.5 kHz away", ("am",), {"trouble": s.whistle(4500, 1000)}, {}),
        ("100 Hz/s of Doppler", ("am", "dsb", "fm"), {"mistuning": lambda t: 100 * t - 500}, {}),
    ]
    table = [["trouble", "mode", "conventional", "kalrx"]]
    for name, modes, trouble, settings in cases:
        for mode in modes:
            scenes = on_air(mode, 10, **trouble)
            ours = score(scenes, lambda scene, settings=settings: s.kalrx(scene, **settings))
            table.append([name, mode, both(score(scenes, s.conventional)), both(ours)])
    return table


def fading() -> Table:
    table = [["echo", "SNR, dB", "envelope detector", "plain PLL", "kalrx"]]
    for delay, ratio, doppler in (0.0005, 0.5, 1), (0.001, 0.7, 0.3), (0.002, 0.9, 0.2):
        for snr in 10, 30:
            scenes = on_air("am", snr, trouble=s.two_paths(delay, ratio, doppler))
            figures = [both(score(scenes, receive)) for receive in (s.envelope, s.plain_pll, s.kalrx)]
            table.append([f"{ratio} at {delay * 1000:g} ms, {doppler} Hz", snr, *figures])
    return table


def shared_channel() -> Table:
    table = [["on the channel", "whole over", "first 250 ms", "worst over, dB", "muted, ms"]]
    for name, situation in traffic.SITUATIONS.items():
        channel = situation()
        whole, start, present = channel.scores(), channel.scores(0.25), channel.receive()[1]
        muted = max(np.sum(~present[over.span]) for over in channel.overs) * 1000 / sounds.RATE
        pairs = ("{1:.1f} / {0:.1f}".format(*scores.mean(axis=0)) for scores in (whole, start))
        table.append([name, *pairs, f"{np.min(whole[:, 0] - whole[:, 1]):+.1f}", f"{muted:.0f}"])
    return table


def harm() -> Table:
    rng, count = np.random.default_rng(1), 10 * sounds.RATE
    kinds = {
        "voice": voices()[0],
        "music": sounds.music(count, rng, slice(3, None)),
        "tone": sounds.tone(count, rng),
        "Morse": sounds.morse(count, rng),
        "FSK": sounds.fsk(count, rng),
        "white noise": rng.standard_normal(count),
    }
    table = [["message", "AM", "USB", "FM"]]
    for name, sound in kinds.items():
        message, cells = 0.9 * sounds.as_message(sound), []
        for mode in "am", "usb", "fm":
            scenes = [s.transmit(message, mode, snr) for snr in (5, 20, 40)]
            cells.append(
                ", ".join(
                    f"{s.sdr(s.kalrx(x), message) - s.sdr(s.conventional(x), message):+.1f}" for x in scenes
                )
            )
        table.append([name, *cells])
    return table


def modems() -> Table:
    levels = 0, 1, 2, 3, 6, 7, 8, 9, 10, 12, 20
    rows = [
        [modem, *("{} / {}".format(*packets.compare(modem, cnr, 100)) for cnr in levels)]
        for modem in packets.MODEMS
    ]
    return [["carrier to noise, dB", *levels], *rows]


def false_alarms(minutes: int = 60) -> Table:
    rng, table = (
        np.random.default_rng(2),
        [["mode", f"false openings in {minutes} minutes", "share of the time"]],
    )
    for mode, bandwidth in [*((mode, 3000) for mode in SNRS), ("dsb", 500), ("usb", 500)]:
        receiver = Receiver({"sample_rate": 16_000, "mode": mode, "bandwidth": bandwidth})
        noise = (simulate.add_noise(np.zeros(960_000, complex), 1, rng) for _ in range(minutes))
        present = np.concatenate([[False], *(receiver.process(minute).present for minute in noise)])
        table.append(
            [f"{mode}, {bandwidth} Hz", np.sum(present[1:] & ~present[:-1]), f"{present.mean():.3%}"]
        )
    return table


def main() -> None:
    page = DOCS / "quality.md"
    publish(page, "speech", speech(DOCS / "quality.png"))
    for measure in spectrum_estimators, troubles, shared_channel, fading, harm, modems, false_alarms:
        publish(page, measure.__name__, measure())


if __name__ == "__main__":
    main()
