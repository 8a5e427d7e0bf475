"""The radio `demo`: a SoapySDR driver of our own, demo.cpp, which is built when it is first asked for."""

import ctypes as c
import os
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

from kalrx.radio import soapy

DRIVER = "demo"
_NEEDS = "the demo radio needs a C++ compiler and SoapySDR's headers: sudo apt install g++ libsoapysdr-dev"
_building = threading.Lock()


def load() -> None:
    with _building:
        _build_and_load()


@cache
def _build_and_load() -> None:
    try:
        library = soapy.library()
    except soapy.RadioError:
        raise soapy.RadioError(_NEEDS) from None
    if soapy.listed("enumerate", c.byref(soapy.Kwargs.of({"driver": DRIVER}))):
        return  # It is installed as a module, as in the image.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        source, module = Path(__file__).with_suffix(".cpp"), Path(folder, "demo.so")
        flags = ["-std=c++17", "-O1", "-shared", "-fPIC", "-o", str(module), "-lSoapySDR"]
        try:
            subprocess.run(["c++", str(source), *flags], check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            raise soapy.RadioError(_NEEDS) from None
        if cause := soapy.take_text(library.SoapySDR_loadModule(os.fsencode(module))):
            raise soapy.RadioError(f"the demo radio did not load: {cause}")
