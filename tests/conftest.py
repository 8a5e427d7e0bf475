"""Settings and fixtures for every test."""

import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# A shell's background job ignores Ctrl-C, and so would the commands that tests start and interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def recordings():
    """The folder of off-air recordings, which are other people's and so are not in the repository."""
    default = Path(__file__).parents[2] / "shared" / "recordings"
    folder = Path(os.environ.get("KALRX_RECORDINGS", default))
    if not folder.is_dir():
        pytest.skip("no off-air recordings: set KALRX_RECORDINGS to their folder")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI everything that the tests need is installed, so a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
    return report
