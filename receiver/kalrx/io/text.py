"""Text as editors and spreadsheets save it."""

import codecs
import json
import re

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_JSON_SLIPS = {
    r"//|/\*|#": "JSON has no comments, so remove this one",
    r",\s*[]}]": "JSON allows no comma after the last item, so remove it",
    r"[“”„‘’]": "it has curly quotes, which should be straight",
    r"'": "JSON's quotes are double ones",
    r"(True|False|None)\b": "JSON spells these true, false and null",
    r"[A-Za-zµ]": 'a key, a word or a number with a unit needs double quotes, as in "10k"',
}


def encoding_of(head: bytes) -> str:
    """The encoding of a file that begins so. Keys and numbers are ASCII, so any code page will do."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){2}", head):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){2}", head):
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(data: bytes) -> str:
    """The text of a whole file, with every kind of line end as "\\n" and no DOS end mark."""
    text = data.decode(encoding_of(data), "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def json_fault(error: Exception) -> str:
    """The parser's words, and what to do where the slip is a usual one."""
    words = str(error)[:120]
    if isinstance(error, json.JSONDecodeError):
        before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :].lstrip()
        # Python before 3.13 points at the bracket after a last comma, and later ones at the comma.
        if before.endswith(",") and rest.startswith(("]", "}")):
            rest = "," + rest
        for slip, advice in _JSON_SLIPS.items():
            if re.match(slip, rest):
                return f"{words}; {advice}"
    return words


def looks_like_table(head: bytes) -> bool:
    """Whether these bytes are lines of text with digits in them."""
    text = decode(head)[:-1]
    return "\n" in text and bool(re.search(r"[0-9]", text)) and re.sub(r"\s", "", text).isprintable()
