"""`--agc-speed`, which `demod` and `listen` share."""

from enum import StrEnum

AGC_SPEED_HELP = "How soon the gain rises after a loud signal."


class AgcSpeed(StrEnum):
    fast = "fast"
    medium = "medium"
    slow = "slow"
