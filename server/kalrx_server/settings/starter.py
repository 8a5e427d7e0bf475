"""The stream that `--device` declares: the radio, with those of a few well-known bands that it can tune."""

from kalrx.radio.abilities import within
from kalrx_server.settings import spelling
from kalrx_server.settings.options import Options
from kalrx_server.settings.specs import Json, StreamSpec
from kalrx_server.sources import soapy

_BANDS: dict[str, Json] = {
    "FM broadcast": {"frequency": 100e6, "mode": "broadcast-fm", "step": 100e3, "listen": 100.3e6},
    "Airband": {"frequency": 118.51e6, "mode": "airband", "step": 25e3, "listen": 118.3e6},
    "2 m": {"frequency": 145.355e6, "mode": "fm-voice", "step": 12.5e3, "listen": 145.5e6},
    "Marine": {"frequency": 156.61e6, "mode": "fm-voice-wide", "step": 25e3, "listen": 156.8e6},
    "70 cm": {"frequency": 433.28e6, "mode": "fm-voice", "step": 12.5e3, "listen": 433.5e6},
    "41 m broadcast": {"frequency": 7.302e6, "mode": "broadcast-am", "step": 5e3, "listen": 7.22e6},
    "20 m": {"frequency": 14.15e6, "mode": "ssb-voice", "step": 500, "listen": 14.2e6},
}


def _narrowed(band: Json, rate: float) -> Json:
    """At a low rate, the centre comes nearer to where one starts to listen."""
    reach = round(0.3 * rate)
    return band | {"frequency": min(max(band["frequency"], band["listen"] - reach), band["listen"] + reach)}


def stream(options: Options) -> Json:
    assert options.device is not None
    can = soapy.describe(options.device)
    asked = can.usual_rate if options.sample_rate is None else options.sample_rate
    rate = StreamSpec.parse(spelling.stream({"sample_rate": asked})).rate
    bands = {name: _narrowed(band, rate) for name, band in _BANDS.items()}
    return {
        "sample_rate": rate,
        "frequency": options.frequency,
        "source": {"kind": "soapy", "device": options.device, "gain": options.gain, "ppm": options.ppm},
        "bands": {name: band for name, band in bands.items() if within(band["frequency"], can.frequencies)},
    }
