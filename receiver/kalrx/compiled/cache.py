"""What names a compiled kernel in numba's cache. Importing this does not load numba.

numba notices a change to a kernel's own file, but not to a function or a constant that it takes from
another. So each kernel's name ends in a digest of its file and of all that the file imports.
"""

import hashlib
import os
import re
import sys
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from kalrx((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _read(file: Path) -> tuple[bytes, tuple[Path, ...]]:
    """A digest of one file, and the package's modules that it imports."""
    try:
        text = file.read_text("utf-8")
    except OSError:  # Frozen or zipped, and so not being edited.
        return b"", ()
    modules = []
    for parent, names in _IMPORT.findall(text):
        home = _PACKAGE.joinpath(*parent.split("."))
        if home.is_dir():
            modules += [home / f"{name}.py" for name in re.findall(r"\w+", names)]
        else:
            modules.append(home.with_suffix(".py"))
    return hashlib.sha256(text.encode()).digest(), tuple(modules)


@cache
def digest(file: Path) -> str:
    """Of a module's source and that of every module of the package that it leans on."""
    files, waiting = {file}, [file]
    while waiting:
        new = set(_read(waiting.pop())[1]) - files
        files |= new
        waiting += new
    return hashlib.sha256(b"".join(sorted(_read(each)[0] for each in files))).hexdigest()[:12]


def holds(folder: Path, name: str) -> bool:
    """Whether a folder of the cache has a function whose name ends so."""
    return any(folder.glob(f"*{name}-*.py{sys.version_info.major}{sys.version_info.minor}*.nbi"))


def is_cold() -> bool:
    """True if the first kernel of any receiver is in none of the places where numba would look."""
    first = _PACKAGE / "compiled" / "program.py"
    user = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache"), "numba")
    if sys.platform == "darwin":
        user = Path("~/Library/Caches/numba")
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        folders = Path(chosen).glob(f"{first.parent.name}_*")
    elif os.access(first.parent, os.W_OK):
        folders = first.parent.glob("__pycache__")
    else:
        folders = Path(os.path.expanduser(user)).glob(f"{first.parent.name}_*")
    return not any(holds(folder, f"_{digest(first)}") for folder in folders)
