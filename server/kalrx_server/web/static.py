"""Files for browsers. A wheel holds them in static/; a checkout holds them under clients/."""

from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

router = APIRouter(include_in_schema=False)
_HERE = Path(__file__).parent


def _find(name: str, in_checkout: str) -> Path:
    installed = _HERE.parent / "static" / name
    return installed if installed.exists() else _HERE.parents[2] / "clients" / in_checkout


@router.get("/kalrx.js")
async def javascript_client() -> FileResponse:
    file = _find("kalrx.js", "js/kalrx.js")
    return FileResponse(file, media_type="text/javascript", headers={"Cache-Control": "no-cache"})
