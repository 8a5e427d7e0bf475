"""Design, identification, Wiener filters and detection. See docs/theory.md."""

from kalrx.theory.detection import Detector, choose
from kalrx.theory.fitting import Fit, fit
from kalrx.theory.report import design
from kalrx.theory.roc import Roc
from kalrx.theory.spectra import blackman_tukey, periodogram, whiteness
from kalrx.theory.tracking import Track, track
from kalrx.theory.wiener import (
    WienerFilter,
    autocovariance,
    innovations,
    whitening_filter,
    wiener_filter,
    wiener_hopf,
)

__all__ = [
    "Detector",
    "Fit",
    "Roc",
    "Track",
    "WienerFilter",
    "autocovariance",
    "blackman_tukey",
    "choose",
    "design",
    "fit",
    "innovations",
    "periodogram",
    "track",
    "whiteness",
    "whitening_filter",
    "wiener_filter",
    "wiener_hopf",
]
