"""Files for browsers. A wheel holds them in static/; a checkout holds them under clients/."""

from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse, JSONResponse

from kalrx.config import PRESETS
from kalrx.models.signalling import CODES, TONES
from kalrx_server.errors import missing

router = APIRouter(include_in_schema=False)
_HERE = Path(__file__).parent
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
"""Stated, because Windows takes its guesses from the registry."""
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def _find(name: str, in_checkout: str) -> Path:
    installed = _HERE.parent / "static" / name
    return installed if installed.exists() else _HERE.parents[2] / "clients" / in_checkout


_CONSOLE = _find("console", "console")
_FILES = {file.relative_to(_CONSOLE).as_posix() for file in _CONSOLE.rglob("*") if file.suffix in _TYPES}


def _send(file: Path) -> FileResponse:
    return FileResponse(file, media_type=_TYPES[file.suffix], headers=_HEADERS)


@router.get("/kalrx.js")
async def javascript_client() -> FileResponse:
    return _send(_find("kalrx.js", "js/kalrx.js"))


@router.get("/")
async def console() -> FileResponse:
    return _send(_CONSOLE / "index.html")


@router.get("/console/presets.json")
async def presets() -> JSONResponse:
    return JSONResponse(PRESETS, headers=_HEADERS)


@router.get("/console/signalling.json")
async def signalling() -> JSONResponse:
    return JSONResponse([*TONES, *CODES], headers=_HEADERS)


@router.get("/console/{name:path}")
async def console_file(name: str) -> FileResponse:
    if name not in _FILES:
        raise missing("file", name)
    return _send(_CONSOLE / name)
