"""The tones (CTCSS) and codes (DCS) that narrow FM radios send under the voice."""

import re

_TONES = (
    "67.0 69.3 71.9 74.4 77.0 79.7 82.5 85.4 88.5 91.5 94.8 97.4 100.0 103.5 107.2 110.9 114.8 118.8 123.0 "
    "127.3 131.8 136.5 141.3 146.2 151.4 156.7 159.8 162.2 165.5 167.9 171.3 173.8 177.3 179.9 183.5 186.2 "
    "189.9 192.8 196.6 199.5 203.5 206.5 210.7 218.1 225.7 229.1 233.6 241.8 250.3 254.1"
)
TONES = tuple(map(float, _TONES.split()))
_CODES = (
    "023 025 026 031 032 036 043 047 051 053 054 065 071 072 073 074 114 115 116 122 125 131 132 134 143 145 "
    "152 155 156 162 165 172 174 205 212 223 225 226 243 244 245 246 251 252 255 261 263 265 266 271 274 306 "
    "311 315 325 331 332 343 346 351 356 364 365 371 411 412 413 423 431 432 445 446 452 454 455 462 464 465 "
    "466 503 506 516 523 526 532 546 565 606 612 624 627 631 632 654 662 664 703 712 723 731 732 734 743 754"
)
CODES = tuple(code + "N" for code in _CODES.split())
BITS, BAUD = 23, 134.4
_ALL, _GOLAY = (1 << BITS) - 1, 0xC75


def code_name(written: object) -> str:
    """Such as "023N", from 23, "023" or "D023N". An I in place of the N means inverted."""
    found = re.fullmatch(r"D?([0-7]{2,3})([NI]?)", str(written)[:20].strip().upper())
    if not found or found[1].zfill(3) + "N" not in CODES:
        raise ValueError("should be one of the 104 standard codes, such as 023, 023N or 754I")
    return found[1].zfill(3) + (found[2] or "N")


def word(name: str) -> int:
    """The Golay (23, 12) word that is sent over and over, lowest bit first: the code, 001, and 11 checks."""
    data = rest = int(name[:3], 8) | 1 << 11
    for _ in range(12):
        rest = (rest ^ _GOLAY * (rest & 1)) >> 1
    return (data | rest << 12) ^ _ALL * (name[3] == "I")


def on_air(name: str) -> int:
    """Its place in CODES. A word has no start, so each inverted code is some normal one, turned round."""
    twice = word(name) * (1 + (1 << BITS))
    turns = {twice >> shift & _ALL for shift in range(BITS)}
    return next(place for place, code in enumerate(CODES) if word(code) in turns)
