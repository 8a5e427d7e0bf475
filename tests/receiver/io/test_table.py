import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalrx.io import RecordingError

VOLTS = np.round(np.sin(np.arange(300) * 0.7) * 1.5, 4)


def rows(pattern="{t:.6f},{v}", comma=False):
    text = "".join(
        pattern.format(n=n, t=n / 2000, ms=n / 2, v=v, w=-v / 2) + "\n" for n, v in enumerate(VOLTS)
    )
    return text.replace(".", ",") if comma else text


PLAIN = "time,volts\n" + rows()
TABLES = {
    "plain": PLAIN,
    "no header": rows(),
    "title": 'Bench 3, run 12\n"Taken 2024-01-02, 10:00"\n\n' + PLAIN,
    "semicolons": "Zeit;Spannung\n" + rows("{t:.6f};{v}"),
    "decimal commas": "Zeit (s);U\n" + rows("{t:.6f};{v}", comma=True),
    "quoted decimal commas": "t,U\n" + rows('"{t:.6f}"|"{v}"', comma=True).replace("|", ","),
    "tabs": "t\tU\n" + rows("{t:.6f}\t{v}", comma=True),
    "spaces": "# t v\n" + rows("  {t:.6e}   {v}"),
    "Excel's hint": "sep=;\nt;U\n" + rows("{t:.6f};{v}"),
    "empty rows": "time,volts\n\n" + rows("{t:.6f},{v}\n,\n") + ",,\n\n",
    "empty columns": ",time,volts,,\n" + rows(",{t:.6f},{v},,"),
    "milliseconds": "Time,Channel A\n(ms),(V)\n\n" + rows("{ms},{v}"),
    "units under the names": "Time,Gain\nms,-\n" + rows("{ms},{v}"),
    "full-width digits": PLAIN.replace("0", "０"),
    "time last": "volts,time\n" + rows("{v},{t:.6f}"),
    "pandas": ",time,volts\n" + rows("{n},{t:.6f},{v}"),
    "time of day": "when,volts\n" + rows("12:00:0{t:.4f},{v}"),
    "ISO times": "when,volts\n" + rows("2024-01-02T12:00:0{t:.4f},{v}"),
    "real minus signs": PLAIN.replace("-", "−"),
    "Keysight": "x-axis,1\nsecond,Volt\n" + rows("{t:+.6E},{v:+.6E}"),
    "Rigol": "X,CH1,Start,Increment,\nSequence,Volt,-1.0e-02,5.0e-04,\n" + rows("{n},{v},"),
    "Tektronix": "Model,MSO54\nRecord Length,300\nSample Interval,5e-4\nGain,2\n\nTIME,CH1\n" + rows(),
    "Tektronix TDS": "Record Length,3.0e+02" + rows(",,,{t:.6f},{v},")[1:],
    "comments": PLAIN.replace("\n0.050000", "\n# probe moved\n0.050000"),
}


@pytest.mark.parametrize("kind", TABLES)
def test_layouts(load, kind):
    recording, samples = load(TABLES[kind], "x.csv")
    assert_allclose(samples, VOLTS, atol=1e-6)
    assert recording.sample_rate == 2000
    assert not recording.warnings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pipe", [0, 999])
def test_as_windows_saves_it(load, encoding, end, pipe):
    text = "Zeit (µs);Größe\n" + rows("{ms};{v}", comma=True)
    recording, samples = load(text.replace("\n", end).encode(encoding), "x.csv", pipe)
    assert_allclose(samples, VOLTS, atol=1e-6)
    assert recording.sample_rate == 2e6


def test_columns_by_name_and_as_iq(load):
    text = rows("{t:.6f},{v},{w}")
    assert_allclose(load("t,CH1,CH2\n" + text, "x.csv", channel="ch2")[1], -VOLTS / 2, atol=1e-6)
    assert "--channel" in load("t,CH1,CH2\n" + text, "x.csv")[0].warnings[0]
    assert_allclose(load("t,I,Q\n" + text, "x.csv")[1], VOLTS * (1 - 0.5j), atol=1e-6)
    assert_allclose(load("t,Q,I\n" + text, "x.csv")[1], VOLTS * (1j - 0.5), atol=1e-6)


@pytest.mark.parametrize("comma", [False, True])
def test_one_column(load, comma):
    assert_allclose(load(rows("{v}", comma), "x.txt", sample_rate=10)[1], VOLTS, atol=1e-6)


@pytest.mark.parametrize("cell", ["", "n/a", "NaN", "#DIV/0!"])
@pytest.mark.parametrize("row", [0, 1, 100, 299])
def test_a_cell_without_a_value_is_a_missing_sample(load, cell, row):
    text = PLAIN.replace(f"{row / 2000:.6f},{VOLTS[row]}", f"{row / 2000:.6f},{cell}")
    recording, samples = load(text.replace("time", "time (ms)"), "x.csv")
    assert list(np.flatnonzero(np.isnan(samples))) == [row]
    assert (recording.sample_rate, len(samples)) == (2e6, 300)
    assert "missing" in recording.warnings[0]


def test_a_footer_is_left_out_aloud(load):
    recording, samples = load(PLAIN + "Mean,0.01\n", "x.csv")
    assert len(samples) == 300
    assert "line 302" in recording.warnings[0]


def test_a_comma_that_reads_two_ways_is_settled_by_a_flag(load):
    text = "t\tU\n" + "".join(f"{n}\t{n % 7 + 1},250\n" for n in range(50))
    with pytest.raises(RecordingError, match=r"two ways; give --decimal"):
        load(text, "x.csv")
    assert load(text, "x.csv", decimal=",")[1][0] == 1.25
    assert load(text, "x.csv", decimal=".")[1][0] == 1250


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.replace(f"0.050000,{VOLTS[100]}", "0.050000,OVER"), "line 102: 'OVER' is not a number"),
        (PLAIN.replace(f"0.050000,{VOLTS[100]}\n", ""), "not evenly spaced at line 102; --sample-rate"),
        (PLAIN.replace("0.050000,", "0.050000,7,"), "line 102 has more numbers"),
        (PLAIN.replace("0.000000,0.0", "0.000000,OVER"), "line 2: 'OVER' is not a number"),
        ("time,volts\n" + rows("{t},{v} V"), "those are times"),
        ("time,volts\n", "no rows of numbers"),
        (rows("{v}"), "give --sample-rate"),
        ("a,b\nc,d1\n" * 400, "no rows of numbers"),
        ("t\n1\n" + "1," * 40_000, "65536 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(load, text, cause):
    with pytest.raises(RecordingError, match=cause):
        load(text, "x.csv")
