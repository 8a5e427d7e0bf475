import time

import numpy as np
import pytest

from kalrx.errors import ConfigError
from kalrx.radio import Radio, soapy
from kalrx_client import Client, ServerError
from kalrx_server import running
from radios import demo_radio  # noqa: F401
from serving import http, take, until

pytestmark = pytest.mark.usefixtures("demo_radio", "unhurried")
RATE, S = 250_000, "/v1/streams/radio"


def levels(client, *frequencies):
    """In dB, in the first row of the waterfall that is surely from after now."""
    with client.spectrum("radio", bins=256, fps=10) as feed:
        row = take(feed, 4 * 256)[-1]
    places = (np.array(frequencies) - row.status["frequency"]) / row.rate * 256 + 128
    return [row.arrays["power"][int(at) - 1 : int(at) + 2].max() for at in places]


def test_one_flag_gives_a_clean_waterfall_whose_gain_and_ppm_change_live(serve):
    url = serve(device="demo,error=20.4", sample_rate=RATE)
    client = Client(url)
    stream = client.get_stream("radio")
    assert (stream["band"], stream["frequency"]) == ("FM broadcast", 100.225e6)  # So 100.3 is in it.
    assert "70 cm" not in stream["bands"]  # The radio stops at 200 MHz.
    assert "band" not in client.patch_stream("radio", {"frequency": "118.25M", "source": {"gain": 30}})
    until(lambda: client.stream_status("radio")["state"] == "live")

    found = http(url).post(S + "/calibrate", json={"frequency": "118.3M"}).json()
    assert found["ppm"] == pytest.approx(20.4, abs=0.03)
    client.patch_stream("radio", {"source": {"ppm": found["ppm"]}})
    station, image = levels(client, 118.3e6, 118.2e6)
    assert image < station - 45  # Which is the noise.
    client.patch_stream("radio", {"source": {"gain": 20}, "balance": False})
    weaker, image, spike = levels(client, 118.3e6, 118.2e6, 118.25e6)
    assert weaker == pytest.approx(station - 10, abs=2.5)
    assert image == pytest.approx(weaker - 29, abs=2)
    assert spike == pytest.approx(-33, abs=1)
    status = client.stream_status("radio")
    assert (status["reconnects"], status["radio"]["antennas"]) == (0, ["RX", "NONE"])


def test_an_overflow_and_an_unplugged_radio_are_gaps(tmp_path, monkeypatch):
    monkeypatch.setattr("kalrx.radio.reader.DEAD_SECONDS", 0.2)
    (plug := tmp_path / "plug").touch()
    with running(device=f"demo,plug={plug}", sample_rate=RATE, frequency=118.25e6) as url:
        client, read = Client(url), Radio.read

        def slowly(radio):
            monkeypatch.setattr(Radio, "read", read)
            time.sleep(0.7)
            return read(radio)

        with client.tune("radio", {"preset": "airband", "frequency": 118.3e6}) as feed:
            next(feed)
            monkeypatch.setattr(Radio, "read", slowly)
            assert until(lambda: next(feed).gap).seconds > 0.6
            assert client.stream_status("radio")["overflows"]
            plug.unlink()
            until(lambda: "not plugged in" in (client.stream_status("radio")["error"] or ""))
            plug.touch()
            assert until(lambda: next(feed).gap).seconds > 0.3
            until(lambda: next(feed).status["locked"])
        assert client.stream_status("radio")["reconnects"] == 1
        refused = http(url).post(S + "/calibrate", json={"frequency": 118.2e6})
        assert (refused.status_code, "no carrier" in refused.text) == (409, True)


def test_only_allowed_devices_are_opened_and_refusals_change_nothing(monkeypatch):
    def radio(device, **more):
        return {"source": {"kind": "soapy", "device": device}, **more}

    with running(allow_device=["driver=demo"]) as url:
        client = Client(url)
        for device in "demo,biastee=true", "nonesuch":
            with pytest.raises(ServerError, match="--allow-device"):
                client.put_stream("radio", radio(device))
        stored = client.put_stream("radio", radio("demo", frequency=7e6))
        assert stored["sample_rate"] == 1_024_000
        for patch, cause in [
            ({"sample_rate": 48_000}, "takes 250,000, 1,024,000"),
            ({"source": {"antenna": "dish"}}, "RX, NONE"),
            ({"bands": {"a": {"frequency": 7e6, "sample_rate": 48_000}}}, "band 'a': sample_rate"),
            ({"format": "cu8"}, "cf32_le"),
        ]:
            with pytest.raises(ServerError, match=cause):
                client.patch_stream("radio", patch)
        with pytest.raises(ServerError, match="another stream has that radio"):
            client.put_stream("second", radio("demo"))
        assert client.get_stream("radio") == stored

        client.patch_stream("radio", {"frequency": 3e9})
        assert "setFrequency failed" in until(lambda: client.stream_status("radio")["error"])
        client.patch_stream("radio", {"frequency": 300e6, "sample_rate": RATE})
        assert "5 to 200 MHz" in until(lambda: client.stream_status("radio")["warnings"])[0]

    with (
        pytest.raises(ConfigError, match="takes 250,000"),
        running(device="demo,serial=2", sample_rate="48k"),
    ):
        pass
    monkeypatch.setattr(soapy, "library", soapy.library.__wrapped__)
    monkeypatch.setattr(soapy, "_FILES", ("libabsent.so",))
    monkeypatch.setattr("ctypes.util.find_library", lambda _: None)
    with pytest.raises(ConfigError, match=r"--device: .*install"), running(device="demo"):
        pass
