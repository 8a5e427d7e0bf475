"""The examples, the paper's figures and the code in docs/theory.md, run as their readers would."""

import re
import runpy
from pathlib import Path

import pytest

import paper

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("name", ["lock_in", "interferometer"])
def test_an_example_has_the_errors_that_it_predicts(name, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    pairs = re.findall(r"rms error (\S+), predicted (\S+)", capsys.readouterr().out)
    assert len(pairs) == 2
    for measured, predicted in pairs:
        assert float(measured) == pytest.approx(float(predicted), rel=0.1)


def test_the_papers_findings(tmp_path):
    found = paper.main(tmp_path / "paper.png", count=50_000, starts=10)
    assert (tmp_path / "paper.png").stat().st_size
    assert max(value for key, value in found.items() if "off theory" in key) < 0.6
    assert 0.9 < found["dsb Λ = 1: lag for 95% of the gain, correlation times"] < 1.2
    assert found["dsb Λ = 100: gain within 5% after, correlation times"] < 0.25
    assert 2.5 < found["pm: most gain with infinite lag, dB"] < 3.2
    assert 1.7 < found["pm: most gain with five samples, dB"] < 2.5
    assert found["pm: most gain 3 dB or more below the threshold, dB"] < 0.7


def test_the_theory_pages_code_runs():
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/theory.md").read_text("utf-8"), re.S):
        exec(code, names)
    assert names["report"]["error"] == pytest.approx(names["wiener"].error)
    assert names["ratio"] > names["threshold"]
