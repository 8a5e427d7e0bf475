"""Set kalrx up in ./.venv if need be, then run it.

python3 run.py demo      or any other kalrx command
python3 run.py test      the tests; further arguments go to pytest
python3 run.py lint      ruff, mypy, import-linter and the JavaScript checks
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
TOOLS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def call(tool: str, *arguments: str, cwd: "Path | None" = ROOT) -> None:
    if status := subprocess.call([str(TOOLS / tool), *arguments], cwd=cwd):
        sys.exit(status)


def set_up(extras: str) -> None:
    """Install once for each version of pyproject.toml."""
    stamp = ENVIRONMENT / hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + extras.encode()).hexdigest()
    if stamp.exists():
        return
    print(f"Installing kalrx{extras} in {ENVIRONMENT}", file=sys.stderr)
    if not any(TOOLS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    call(
        "python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f".{extras}"
    )
    stamp.touch()


def test(arguments: "list[str]") -> None:
    set_up("[test,lint]")
    call("python", "-c", "from kalrx.receiver import warm_up; warm_up()")  # Once, not in every worker.
    call("pytest", "--numprocesses=auto", "--maxprocesses=4", *arguments)


def lint() -> None:
    set_up("[test,lint]")
    call("ruff", "check")
    call("ruff", "format", "--check")
    call("mypy")
    call("lint-imports")
    if not (npm := shutil.which("npm")):
        sys.exit("The JavaScript checks need Node.js with npm")
    for task in "install --no-package-lock --no-audit --no-fund --ignore-scripts", "run lint":
        call(os.path.abspath(npm), *task.split(), cwd=ROOT / "clients")


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this file is what an older Python meets first
        sys.exit("kalrx needs Python 3.11 or later")
    command, *arguments = sys.argv[1:] or ["--help"]
    if command == "test":
        test(arguments)
    elif command == "lint":
        lint()
    else:
        set_up("")
        call("kalrx", command, *arguments, cwd=None)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
