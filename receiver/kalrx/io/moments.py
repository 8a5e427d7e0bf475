"""When a recording began, as recorders write it. Only what is sure to be UTC counts."""

import re
from datetime import UTC, datetime

_NAME = re.compile(r"(?<!\d)(\d{8})[_t](\d{6})z|gqrx_(\d{8})_(\d{6})_")


def from_iso(text: object) -> datetime | None:
    """ISO 8601. With no zone it is UTC."""
    try:
        time = datetime.fromisoformat(text) if isinstance(text, str) else None
    except ValueError:
        return None
    if not time or not 1900 <= time.year < 9000:
        return None
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def from_name(name: str) -> datetime | None:
    """SDR#, HDSDR and KiwiSDR mark theirs with a Z, and Gqrx always uses UTC."""
    found = _NAME.search(name.lower())
    return from_iso("T".join(filter(None, found.groups()))) if found else None


def from_epoch(count: int) -> datetime | None:
    """SDRangel once counted seconds, and now counts milliseconds."""
    seconds = count / 1000 if count > 1e11 else count
    return datetime.fromtimestamp(seconds, UTC) if 0 < seconds < 1e10 else None
