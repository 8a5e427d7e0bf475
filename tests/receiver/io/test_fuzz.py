import json
import subprocess
import sys
from pathlib import Path


def test_any_damage_gives_samples_or_a_refusal():
    script = Path(__file__).parents[2] / "fuzz_files.py"
    done = subprocess.run([sys.executable, script, "4000"], capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    outcomes = json.loads(done.stdout)
    assert min(outcomes["read"], outcomes["refused"]) > 800
