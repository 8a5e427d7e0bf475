"""The console's parts that need no page, in Node: the audio path on a simulated clock, and file readers."""

import json
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kalrx import Audio, Result
from kalrx.io import open_recording, samples

CONSOLE = (Path(__file__).parents[3] / "clients" / "console").as_uri()


def run(module, body, given=None):
    if not shutil.which("node"):
        pytest.skip("Node is not installed")
    source = f"""import * as m from "{CONSOLE}/{module}"; const given = {json.dumps(given)};
      console.log(JSON.stringify(await (async () => {{ {body} }})()))"""
    return json.loads(subprocess.check_output(["node", "--input-type=module", "-e", source]))


PLAY = """
  const [rate, out, blend] = [8000, new Float32Array(32), new Float32Array(32)];
  const playout = new m.Playout(rate), seconds = [];
  let [sent, due, seed] = [0, 0, 1];
  for (let tick = 1; tick <= 250 * given.seconds; tick++) {
    const now = tick / 250;
    while (due <= now && !(now > given.stall?.[0] && now < given.stall?.[1])) {
      playout.push({rate, sides: [new Float32Array(160), new Float32Array(160)]});
      seed = (seed * 16807) % 2147483647;
      due = (++sent * 0.02) / (1 + (given.drift ?? 0)) + (now < given.rough ? (0.08 * seed) / 2147483647 : 0);
    }
    playout.mixInto([out], blend);
    if (tick % 250 === 0) seconds.push([playout.wait, playout.dropouts]);
  }
  return seconds;
"""


def play(**link):
    """Each second's wait in the buffer, a block of 20 ms included, and the count of dropouts."""
    return np.transpose(run("audio/playout.js", PLAY, link))


@pytest.mark.parametrize("drift", [-1e-3, 1e-3])
def test_clock_drift_neither_builds_up_delay_nor_starves(drift):
    wait, dropouts = play(seconds=90, drift=drift)
    assert wait.max() < 0.045
    assert dropouts[-1] == 0


def test_the_buffer_grows_for_jitter_and_shrinks_after_it():
    wait, dropouts = play(seconds=100, rough=40)
    assert dropouts[39] - dropouts[9] <= 5  # Of 1500 blocks, most of them later than the least margin.
    assert wait[10:40].mean() > 0.05
    assert wait[-1] < 0.045


@pytest.mark.parametrize("length", [0.3, 5])
def test_the_backlog_of_a_stall_is_skipped(length):
    wait, dropouts = play(seconds=12, stall=[9 - length, 9])
    assert dropouts[-1] == 1
    assert wait[-1] < 0.06


@pytest.mark.parametrize("rate", [8000, 192_000])
def test_resampling_keeps_a_tone_and_adds_no_images(rate):
    body = """const resampler = new m.Resampler(), out = [];
      for (let at = 0; at < given / 4; at += 157) {
        const x = Float32Array.from({length: 157}, (_, k) => Math.sin(6000 * Math.PI * (at + k) / given));
        out.push(...resampler.process(x, given / 44100));
      }
      return out;"""
    heard = np.array(run("audio/resampler.js", body, rate))
    exact = np.sin(2 * np.pi * 3000 * np.arange(len(heard)) / 44_100)
    assert len(heard) > 10_000
    assert abs(heard - exact)[200:].max() < 1e-3


def test_the_two_sides_are_lined_up_by_sample_whichever_is_late():
    body = """const pairing = new m.Pairing(), out = [[], []];
      const run = (start, length) =>
        ({start, rate: 8000, estimate: Float32Array.from({length}, (_, k) => start + k)});
      for (const [side, start, length] of given)
        pairing.add(side, run(start, length), true)?.sides.forEach((x, k) => out[k].push(...x));
      return out;"""
    runs = [(1, 90, 30), (0, 100, 50), (1, 120, 70), (0, 150, 20), (0, 170, 40), (1, 190, 20)]
    assert run("audio/pairing.js", body, runs) == [list(range(100, 210))] * 2


def test_a_noisier_side_is_no_louder_and_a_jump_in_level_does_not_clip():
    body = """const loudness = new m.Loudness(), power = [0, 0];
      let peak = 0;
      for (let at = 0; at < 12 * 8000; at += 160) {
        const tone = (k, step) => Math.sin(step * (at + k)) * (at < 8000 ? 1e-4 : 1e-2);
        const sides = [0, 1].map((noise) =>
          Float32Array.from({length: 160}, (_, k) => tone(k, 0.3) + noise * tone(k, 1.7)));
        loudness.level({rate: 8000, sides}, {signal: true}, true);
        sides.forEach((x, side) => x.forEach((value) => {
          peak = Math.max(peak, Math.abs(value));
          if (at > 10 * 8000) power[side] += value ** 2 / 16000;
        }));
      }
      return [...power, peak];"""
    ours, theirs, peak = run("audio/loudness.js", body)
    assert ours > 0.01
    assert ours == pytest.approx(theirs, rel=0.02)
    assert peak <= 1


@pytest.mark.parametrize(
    ("speed", "full_scale"), [("fast", None), ("medium", None), ("slow", None), ("medium", 0.3)]
)
def test_the_console_levels_as_the_engine_does(tmp_path, speed, full_scale):
    # Noise, a click, a loud station, a pause, a weak one, a loud one, and at once a weak one.
    levels = np.repeat([0.001, 3, 0.001, 1, 0.001, 0.02, 0.5, 0.01], [90, 1, 50, 60, 70, 50, 30, 200])
    frames = (levels[:, None] * np.random.default_rng(0).standard_normal((len(levels), 160))).astype("<f4")
    frames.tofile(tmp_path / "frames")
    statuses = [{"signal": bool(level > 0.001), "full_scale": full_scale} for level in levels]
    body = """const bytes = (await import("node:fs")).readFileSync(given.path), loudness = new m.Loudness();
      const all = new Float32Array(new Uint8Array(bytes).buffer);
      return given.statuses.map((status, n) => {
        const sides = [all.slice(160 * n, 160 * n + 160), new Float32Array(160)];
        return [...loudness.level({rate: 8000, sides}, status, true, given.speed).sides[0]];
      });"""
    given = {"path": str(tmp_path / "frames"), "statuses": statuses, "speed": speed}
    audio = Audio(8000, agc=speed)
    expected = [
        audio.process(Result(0, frame, frame, 0, status, 8000))
        for frame, status in zip(frames, statuses, strict=True)
    ]
    np.testing.assert_allclose(run("audio/loudness.js", body, given)[1:], expected[1:], atol=1e-4)


def test_typed_frequencies():
    typed = {"7110": 7.11e6, "7.11M": 7.11e6, " 7 110 kHz": 7.11e6, "7,11 MHz": 7.11e6, "−20k": -2e4}
    typed |= {"7,110,000 Hz": 7.11e6, "1e3hz": 1000, "7,110": None, "": None, "7.1.1": None, "k": None}
    body = "return given.map((text) => { try { return m.parseFrequency(text, 1000) } catch { return null } })"
    assert run("units.js", body, list(typed)) == list(typed.values())


READ = """
  const { readFileSync } = await import("node:fs");
  return Promise.all(given.map(async (paths) => {
    try {
      const files = paths.map((path) =>
        Object.assign(new Blob([readFileSync(path)]), {name: path.split("/").at(-1)}));
      const recording = await m.openRecording(files), parts = [];
      for await (const bytes of recording.samples(1)) parts.push(Buffer.from(bytes));
      return {...recording, hex: Buffer.concat(parts).toString("hex")};
    } catch (error) { return error.message }
  }));
"""


def agree_with_the_engine(paths):
    groups = [[str(path), *map(str, path.parent.glob(f"{path.stem}.sigmf-meta"))] for path in paths]
    for path, read in zip(paths, run("files/recording.js", READ, groups), strict=True):
        with open_recording(path) as expected:
            assert read["sample_rate"] == pytest.approx(expected.sample_rate, rel=1e-4), path
            assert read.get("frequency") == expected.frequency, path
            got = samples.SampleDecoder(read["format"]).decode(bytes.fromhex(read["hex"]))
            np.testing.assert_allclose(got, expected.read(10**8), atol=1e-6, err_msg=str(path))


@pytest.mark.filterwarnings("ignore")
def test_files_are_read_as_the_engine_reads_them(tmp_path):
    iq = np.random.default_rng(0).uniform(-0.9, 0.9, (501, 2))
    for subtype in "PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE":
        soundfile.write(tmp_path / f"{subtype}_7.1MHz.wav", iq, 48_000, subtype)
    for kind in "WAVEX", "RF64":
        soundfile.write(tmp_path / f"{kind}.wav", iq, 48_000, format=kind)
    soundfile.write(tmp_path / "odd_7100kHz.wav", iq[:, 0], 8000, "PCM_U8")
    soundfile.write(tmp_path / "twice.wav", iq[:, [0, 0]], 8000, "PCM_24")
    plain = (tmp_path / "PCM_16_7.1MHz.wav").read_bytes()
    auxi = b"auxi" + struct.pack("<I32xI", 36, 14_200_000)
    (tmp_path / "auxi.wav").write_bytes(plain[:36] + auxi + plain[36:] + b"LIST\4\0\0\0INFO")
    (tmp_path / "cut.wav").write_bytes(plain[:-3])
    (tmp_path / "joined.wav").write_bytes(plain * 2)
    for length in 0, 400, 2**32 - 1:
        (tmp_path / f"length{length}.wav").write_bytes(plain[:40] + struct.pack("<I", length) + plain[44:])
    for name in "gqrx_20240101_120000_7100000_96000_fc.raw", "pass_2.4Msps.cf32", "a.sigmf-data":
        iq.astype("<f4").tofile(tmp_path / name)
    (iq * 127 + 128).astype("u1").tofile(tmp_path / "g001_433.92M_250k.cu8")
    paths = sorted(tmp_path.iterdir())
    meta = {
        "global": {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:version": "1.0.0"},
        "captures": [{"core:sample_start": 0, "core:frequency": 1e8}],
    }
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta), "utf-16")
    agree_with_the_engine(paths)


@pytest.mark.filterwarnings("ignore")
def test_off_air_recordings_are_read_as_the_engine_reads_them(recordings):
    agree_with_the_engine(
        [recordings / "20171127T104156Z_77500_DF0KL_iq.wav", recordings / "293deg_short_1.wav"]
    )


def test_a_file_that_cannot_be_played_is_told_why(tmp_path):
    soundfile.write(tmp_path / "a.flac", np.zeros(100), 8000)
    soundfile.write(tmp_path / "ulaw.wav", np.zeros(100), 8000, "ULAW")
    soundfile.write(tmp_path / "four.wav", np.zeros((100, 4)), 8000)
    (tmp_path / "head.wav").write_bytes(b"RIFF\0\0\0\0WAVEfmt ")
    (tmp_path / "a.sigmf-meta").write_text("{}")
    causes = {"a.flac": "kalrx feed", "ulaw.wav": "compressed", "four.wav": "4 channels"}
    causes |= {"head.wav": "no samples", "a.sigmf-meta": "together"}
    messages = run("files/recording.js", READ, [[str(tmp_path / name)] for name in causes])
    for cause, message in zip(causes.values(), messages, strict=True):
        assert cause in message


def test_bookmarks_survive_a_spreadsheet_and_a_bad_line_is_named():
    plain = "Name,Frequency,Tone,cToneFreq,DtcsCode,DtcsPolarity,Mode\n#1,145.5,TSQL,103.5,,,NFM\n"
    plain += "# A remark\n=A1,433.5,DTCS,,047,NR,FM\n"
    saved = "sep=;\r\nMy list\r\n\r\nname;frequency;tone;c tone freq;dtcs_code;Dtcs Polarity;mode\r\n"
    saved += '"#1";145,5;TSQL;103,5;;;nfm\r\n;;;\r\n=A1;433500000;DTCS;;47;NR;fm\r\n'
    body = """return given.map((text) => {
      try {
        const written = m.writeRows(m.readRows(text));
        return [written, m.readRows(written).map((row) => [row.Name, m.configOf(row)])];
      } catch ({message}) { return message; } })"""
    first, second, *refusals = run("files/chirp.js", body, [plain, saved, plain + "x,loud", "a,b\n1,2"])
    assert first == second
    assert first[1] == [
        ["#1", {"preset": "fm-voice", "ctcss": 103.5, "frequency": 145_500_000}],
        ["=A1", {"preset": "fm-voice-wide", "dcs": "047I", "frequency": 433_500_000}],
    ]
    assert ",'=A1," in first[0]
    assert refusals[0].startswith("line 5: “loud” is not a frequency")
    assert "should name the columns" in refusals[1]


def test_the_notch_is_deep_and_narrow():
    body = """return given.map((tone) => {
      const notch = Object.assign(new m.Notch(), {frequency: 1000});
      const x = Float32Array.from({length: 8000}, (_, k) => Math.sin(Math.PI * tone * k / 4000));
      for (let at = 0; at < 8000; at += 160) notch.apply({rate: 8000, sides: [x.subarray(at, at + 160)]});
      return x.slice(4000).reduce((sum, each) => sum + each ** 2, 0) / 2000; })"""
    powers = run("audio/notch.js", body, [500, 940, 1000, 1060, 2000])
    assert powers == pytest.approx([1, 0.5, 0, 0.5, 1], abs=0.02)
    assert powers[2] < 1e-6
