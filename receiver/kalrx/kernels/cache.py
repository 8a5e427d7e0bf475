"""Whether the kernels have been compiled on this machine. Importing this does not load numba."""

import os
import sys
from pathlib import Path


def is_cold() -> bool:
    """True if no kernel is cached in any of the places where numba would look."""
    here = Path(__file__).parent
    user = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache"), "numba")
    if sys.platform == "darwin":
        user = Path("~/Library/Caches/numba")
    pattern = f"screen.*.py{sys.version_info.major}{sys.version_info.minor}*.nbi"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        found = Path(chosen).glob(f"kernels_*/{pattern}")
    elif os.access(here, os.W_OK):
        found = here.glob(f"__pycache__/{pattern}")
    else:
        found = Path(os.path.expanduser(user)).glob(f"kernels_*/{pattern}")
    written = (here / "screen.py").stat().st_mtime
    return not any(index.stat().st_mtime >= written for index in found)
