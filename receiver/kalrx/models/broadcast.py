"""What an FM broadcast carries above its sound: stereo (ITU-R BS.450) and RDS (IEC 62106)."""

import numpy as np
from numpy.typing import NDArray

PILOT = 19_000
"""Hz. With the pilot as sin θ, (L − R) / 2 rides on sin 2θ, and RDS on the third harmonic."""
BIT_RATE = PILOT / 16
TOP = 60_000
"""Hz, above which there is nothing that we read."""

BLOCK, CHECK = 26, 10
"""Bits in a block, and those of them that check it. Four blocks make a group."""
GENERATOR = 0b101_1011_1001
A, B, C, C_PRIME, D = 0x0FC, 0x198, 0x168, 0x350, 0x1B4
"""The offset words, which are added to the check bits to mark a block's place in its group."""
END = 0x0D
"""Ends a text of under 64 characters."""

CHARACTERS = (
    " " * 32 + " !\"#¤%&'()*+,-./0123456789:;<=>?@ABCDEFGHIJKLMNOPQRSTUVWXYZ[\\]―_"
    "‖abcdefghijklmnopqrstuvwxyz{|}¯ áàéèíìóòúùÑÇŞß¡Ĳâäêëîïôöûüñçşğıĳªα©‰Ğěňőπ€£$←↑→↓"
    "º¹²³±İńűµ¿÷°¼½¾§ÁÀÉÈÍÌÓÒÚÙŘČŠŽÐĿÂÄÊËÎÏÔÖÛÜřčšžđŀÃÅÆŒŷÝÕØÞŊŔĆŚŹŦðãåæœŵýõøþŋŕćśźŧ "
)
"""By code. Control codes read as spaces."""


def symbol(bits: NDArray[np.float64]) -> NDArray[np.float64]:
    """One bit's waveform at times from its middle: two opposite impulses, through cos(πf/4) up to f = 2."""

    def shaped(t: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.sinc(4 * t + 0.5) + np.sinc(4 * t - 0.5)

    return shaped(bits + 0.25) - shaped(bits - 0.25)
