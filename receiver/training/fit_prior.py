"""Fit the blind receiver's spectrum estimator and write its weights into the package.

    PYTHONPATH=benchmarks python receiver/training/fit_prior.py

Needs PyTorch and Debian's asterisk-core-sounds-{en,es,fr,it,ru}-wav and asterisk-moh-opsound-wav.
Takes about ten minutes on one core.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import nn

import sounds
from kalrx.blind import prior
from kalrx.compiled.jit import exported

SIZE, HOP, BINS, FRAMES, CROP = 256, 64, 104, 500, 48
WINDOW = np.sin(np.pi * (np.arange(SIZE) + 0.5) / SIZE)
KINDS = {
    sounds.prompts: 0.62,
    sounds.music: 0.08,
    sounds.gaussian: 0.12,
    sounds.bits: 0.06,
    sounds.fsk: 0.06,
    sounds.morse: 0.04,
    sounds.tone: 0.02,
}


@exported
def describe(
    frame: np.ndarray, noise: np.ndarray, age: int, memory: np.ndarray, features: np.ndarray
) -> None:
    prior.describe(frame, noise, age, memory, features)


def analyse(x: np.ndarray) -> np.ndarray:
    frames = np.lib.stride_tricks.sliding_window_view(x, SIZE)[::HOP]
    return (np.fft.rfft(frames * WINDOW)[:, :BINS] / np.sqrt(WINDOW @ WINDOW)).astype(np.complex64)


def example(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Features, noisy and clean spectra in units of the noise, and the error that is par for them."""
    count = FRAMES * HOP + SIZE
    kind = rng.choice(list(KINDS), p=list(KINDS.values()))
    x = kind(count, rng)
    if kind is sounds.prompts:  # Microphones, rooms and FM's rising noise all tilt the spectrum.
        f = np.fft.rfftfreq(count, 1 / sounds.RATE)
        shape = np.interp(f, np.linspace(0, 4000, 8), 10 ** rng.normal(0, 0.2, 8))
        shape *= (f > rng.uniform(50, 350)) * (f + 200) ** rng.uniform(-1, 0.8)
        x += np.std(x) * 10 ** rng.uniform(-3, -1.3) * rng.standard_normal(count)
        x = np.fft.irfft(np.fft.rfft(x) * shape, count)
    elif rng.random() < 0.4:
        on, off = np.sort(rng.integers(0, count // 2, 2)) + np.array([0, count // 2])
        x[:on] = x[off:] = 0
    x *= 10 ** (rng.uniform(-8, 28) / 20) / (np.std(x) + 1e-9)
    clean, noisy = analyse(x), analyse(x + rng.standard_normal(count))
    believed = 10 ** (rng.normal(0, 0.04) + rng.normal(0, 0.03, BINS)).astype(np.float32)
    memory, features = prior.new_memory(BINS), np.empty((FRAMES + 1, prior.FEATURES, BINS), np.float32)
    for age, frame in enumerate(noisy):
        describe(frame, believed, age, memory, features[age])
    power = abs(clean) ** 2
    par = np.mean(power / (1 + power)) + 0.03
    return features[1:].transpose(0, 2, 1).astype(np.float16), noisy[:-1], clean[:-1], par


def consistent(spectra: torch.Tensor) -> torch.Tensor:
    """The spectra of the waveform that overlap-add makes of `spectra`, less the unfinished ends."""
    window = torch.tensor(WINDOW, dtype=torch.float32)
    parts = (torch.fft.irfft(spectra, SIZE) * window / 2).unflatten(-1, (4, HOP))
    x = sum(parts[:, 3 - i : CROP - i, i] for i in range(4)).flatten(1)
    return torch.fft.rfft(x.unfold(1, SIZE, HOP) * window)[..., :BINS]


def fit(examples: int, steps: int) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    torch.manual_seed(0)
    data = [example(rng) for _ in range(examples)]
    layers = [
        nn.Linear(prior.FEATURES, prior.WIDE),
        nn.Linear(prior.WIDE, prior.NARROW),
        nn.Linear(prior.NARROW, 2),
    ]
    network = nn.Sequential(layers[0], nn.ReLU(), layers[1], nn.ReLU(), layers[2])
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-2, total_steps=steps, pct_start=0.05)
    recent = []
    for step in range(steps):
        picks = list(zip(rng.integers(examples, size=12), rng.integers(FRAMES - CROP, size=12), strict=True))
        features, noisy, clean = (
            torch.from_numpy(np.stack([data[i][part][t : t + CROP] for i, t in picks])) for part in range(3)
        )
        par = torch.tensor([data[i][3] for i, _ in picks], dtype=torch.float32)[:, None, None]
        out = network(4 * features.float() - 1) * np.log(2)
        miss = consistent(torch.sigmoid(2 * out[..., 0]) * noisy - clean)
        error, claimed = miss.real**2 + miss.imag**2, out[:, 3:-3, :, 1]
        # The second term is the likelihood of the claimed error, whose optimum is the true mean.
        loss = (error / par).mean()
        optimiser.zero_grad()
        (loss + 0.03 * ((error.detach() + 0.003) * torch.exp(-claimed) + claimed).mean()).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        recent.append(loss.item())
        if step % 1000 == 999:
            print(f"step {step + 1}: error over par {np.mean(recent[-1000:]):.4f}", flush=True)
    weights = [np.c_[layer.weight.detach().numpy(), layer.bias.detach().numpy()] for layer in layers]
    weights[0][:, -1] -= weights[0][:, :-1].sum(1)  # Fold in the scaling of the features and of the gain.
    weights[0][:, :-1] *= 4
    weights[2][0] *= 2
    return weights


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=int, default=1200)
    parser.add_argument("--steps", type=int, default=16_000)
    parser.add_argument("--out", type=Path, default=Path(prior.__file__).with_name("prior.npy"))
    options = parser.parse_args()
    torch.set_num_threads(1)
    np.save(options.out, np.concatenate([w.ravel() for w in fit(options.examples, options.steps)]))


if __name__ == "__main__":
    main()
