"""The console in Chromium, against a real server. What it plays is read from the WAV that it records."""

import base64
import io
import re
from urllib.parse import parse_qs

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect
from scipy.signal import welch

from kalrx.simulate import add_noise, draw, modulate
from kalrx_client import Client
from kalrx_server import running
from radios import demo_radio  # noqa: F401
from serving import RATE, band, free_port, http, unhurried, until  # noqa: F401

pytestmark = pytest.mark.usefixtures("unhurried")

CENTRE = 7_100_000
CONTROL, LISTEN = "control-secret", "listen-secret"
MODEL = {
    "mode": "dsb",
    "phase": 0,
    "amplitude": 0.1,
    "message": {"kind": "butterworth", "order": 2, "corner": 1000, "variance": 1},
    "noise": {"variance": 0.01},
}


@pytest.fixture(scope="module")
def flags(tmp_path_factory):
    """Of a server whose stream `hf` has noisy stations: 440 Hz at 7110 kHz and 1000 Hz at 7088 kHz."""
    folder, rng = tmp_path_factory.mktemp("console"), np.random.default_rng(0)
    modelled = modulate(draw(MODEL["message"], RATE, RATE, rng), MODEL | {"sample_rate": RATE})
    add_noise(band(4), 0.02, rng).tofile(folder / "hf.cf32")
    add_noise(modelled, 0.01, rng).tofile(folder / "model.cf32")
    streams = [
        f'[streams.{name}]\nsample_rate = {RATE}\nformat = "cf32_le"\nfrequency = {CENTRE}\n'
        f'source = {{kind = "file", path = "{name}.cf32", loop = true}}\n'
        for name in ("hf", "model")
    ]
    (folder / "server.toml").write_text("".join(streams))
    return {"config": folder / "server.toml", "allow_host": ["radio.test"]}


@pytest.fixture
def url(flags):
    with running(**flags) as url:
        yield url


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def tuning(page):
    return parse_qs(page.evaluate("location.hash")[1:])


def moment(page):
    """Of what is heard, and its rate."""
    button(page, "Record").click()
    expect(page.locator("#record")).to_contain_text("Save")
    page.wait_for_timeout(400)
    with page.expect_download() as saved:
        page.click("#record")
    return soundfile.read(saved.value.path())


def record(page):
    """The spectrum, in steps of 20 Hz, of a moment of what is heard."""
    samples, rate = moment(page)
    return welch(samples, nperseg=rate // 20, scaling="spectrum")[1] / 1.5


def share(spectrum, tone):
    return spectrum[tone // 20 - 2 : tone // 20 + 3].sum() / (spectrum.sum() + 1e-6)


def hear(page, *tones):
    """The first recording that is mostly these tones. A busy machine may spoil some."""

    def attempt():
        spectrum = record(page)
        return all(share(spectrum, tone) > 0.7 / len(tones) ** 2 for tone in tones) and [spectrum]

    return until(attempt)[0]


def x_of(page, offset, low=-RATE / 2, high=RATE / 2):
    box = page.locator("#scope").bounding_box()
    return box["x"] + box["width"] * (offset - low) / (high - low)


def drag(page, start, end, y):
    page.mouse.move(start, y)
    page.mouse.down()
    page.mouse.move(end, y, steps=3)
    page.mouse.up()


def test_a_click_tunes_and_the_switch_compares_at_equal_loudness(visit, url):
    page = visit(url)
    expect(page.locator("#connection")).to_have_text("Live")
    page.mouse.click(x_of(page, 10_000), 400)
    expect(page.locator("#lock")).to_have_text("Locked")
    expect(page.locator("#carrier")).to_contain_text("At 7110 kHz")
    expect(page.locator("#verdict")).to_have_text("Model fits")
    assert float(page.input_value("#frequency")) == pytest.approx(7110, abs=0.1)
    hear(page, 440)

    def compared():
        page.click("#side-0")
        ours = record(page)
        page.click("#side-1")
        theirs = record(page)
        decibels = [10 * np.log10(f(theirs) / f(ours)) for f in (np.sum, lambda x: np.median(x[50:200]))]
        return share(theirs, 440) > 0.7 and abs(decibels[0]) < 0.5 and decibels[1] > 6

    until(compared)

    page.fill("#lag", "0")
    until(lambda: tuning(page).get("lag") == ["0"])
    expect(page.locator("#gain")).to_have_text(re.compile(r"\d dB"))
    until(lambda: Client(url).stream_status("hf")["receivers"] == 2)  # The sweep's receivers have gone.


def test_the_waterfall_shows_stations_at_their_frequencies_at_any_zoom(visit, url):
    page = visit(url + "/#stream=hf&mode=am&carrier=10000")
    brightest = """() => {
      const canvas = document.getElementById("waterfall");
      const row = canvas.getContext("2d").getImageData(0, 0, canvas.width, 1).data;
      const red = row.filter((_, k) => k % 4 === 0 && k > row.length / 2);
      return 0.5 + red.indexOf(Math.max(...red)) / canvas.width;
    }"""
    until(lambda: abs(page.evaluate(brightest) * RATE - RATE / 2 - 10_000) < 600)
    page.mouse.move(x_of(page, 0), 400)
    page.mouse.wheel(0, -240)
    low, high = map(float, until(lambda: tuning(page).get("view"))[0].split("_"))
    assert (low, high) == pytest.approx((-12_000, 12_000), abs=50)
    until(lambda: abs(low + page.evaluate(brightest) * (high - low) - 10_000) < 600)


def test_every_way_of_tuning_ends_in_a_link_that_another_visitor_can_hear(visit, url):
    page = visit(url + "/#stream=hf&mode=am&carrier=0&bandwidth=3000")
    dial = page.get_by_label("Frequency", exact=True)
    expect(dial).to_have_value("7100.000")
    drag(page, x_of(page, 1000), x_of(page, 6000), 400)
    assert float(dial.input_value()) == pytest.approx(7105, abs=0.1)
    drag(page, x_of(page, 8000) + 4, x_of(page, 7000) + 4, 150)
    assert float(page.input_value("#bandwidth")) == pytest.approx(2000, abs=60)

    for text, complaint in [("9 MHz", "covers 7076 kHz to 7124 kHz"), ("loud", "not a frequency")]:
        dial.fill(text)
        dial.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text(complaint)
    dial.fill("7.10995 MHz")
    dial.press("Enter")
    page.keyboard.press("ArrowRight")
    expect(dial).to_have_value("7110.000")

    button(page, "Broadcast FM").click()
    expect(page.get_by_role("alert")).to_contain_text("deviation: should be")
    expect(button(page, "AM")).to_have_attribute("aria-pressed", "true")

    button(page, "Add receiver").click()
    button(page, "CW").click()
    page.keyboard.press("f")
    page.keyboard.type("7088\n")
    until(lambda: tuning(page).get("frequency") == ["7110000", "7088000"])
    link = page.url
    page.close()

    other = visit(link)
    expect(button(other, "CW")).to_have_attribute("aria-pressed", "true")
    hear(other, 440, 700)
    other.keyboard.press("m")
    assert share(hear(other, 440), 700) < 0.3


def test_it_plays_without_a_worklet_or_webcodecs_and_recovers_from_a_restart(visit, flags):
    port = free_port()
    with running(port=port, **flags):
        page = visit(f"http://radio.test:{port}/#stream=hf&mode=am&carrier=10000")
        assert not page.evaluate("'audioWorklet' in AudioContext.prototype || 'AudioDecoder' in window")
        hear(page, 440)
    expect(page.locator("#notice")).to_contain_text("Reconnecting")
    page.fill("#frequency", "7088")
    page.press("#frequency", "Enter")
    with running(port=port, **flags):
        expect(page.locator("#connection")).to_have_text("Live")
        hear(page, 1000)
        page.keyboard.press("b")
        expect(page.locator("#side-1")).to_have_attribute("aria-pressed", "true")
        hear(page, 1000)


def test_a_shared_receiver_changes_only_when_the_operator_saves_it(visit, flags):
    name, config = "<img src=x onerror=alert(1)>", {"mode": "am", "frequency": CENTRE + 10_000}

    def enter(token):
        page.get_by_label("Listen or control token").fill(token)
        page.keyboard.press("Enter")

    with running(control_token=CONTROL, listen_token=LISTEN, **flags) as url:
        owner = Client(url, token=CONTROL)
        owner.put_receiver("hf", name, config)
        page = visit(url)
        button(page, "Enter a token").click()
        enter("a-wrong-guess")
        expect(page.get_by_role("alert")).to_contain_text("not one of this server's")
        enter(LISTEN)
        expect(page.locator("#connection")).to_have_text("Live · listen only")
        page.locator("#marks").get_by_text(name).click()
        expect(page.locator("#tabs")).to_contain_text(name)
        button(page, "DSB").click()
        expect(page.locator("#ownership")).to_contain_text("yours alone")
        until(lambda: owner.stream_status("hf")["receivers"] == 3)
        assert owner.get_receiver("hf", name) == config
        button(page, "Streams").click()
        expect(page.locator("#stream-list")).to_contain_text(name)
        assert page.locator("#stream-list button, img[src=x]").count() == 0
        page.keyboard.press("Escape")

        button(page, "Token").click()
        enter(CONTROL)
        expect(page.locator("#connection")).to_have_text("Live")
        page.locator("#marks").get_by_text(name).click()
        button(page, "DSB").click()
        until(lambda: tuning(page).get("mode") == ["dsb"] and owner.stream_status("hf")["receivers"] == 3)
        assert owner.get_receiver("hf", name) == config
        button(page, "Save for everyone…").click()
        until(lambda: owner.get_receiver("hf", name) == config | {"mode": "dsb"})
        expect(page.locator("#ownership")).to_contain_text("is shared")
        assert "secret" not in page.url


def test_a_stated_model_gets_its_designed_gain_and_a_wrong_one_is_called_out(visit, url):
    report = http(url).post("/v1/design", json=MODEL | {"sample_rate": RATE}).json()
    best = 10 * np.log10(report["zero_lag_error"] / report["error_against_lag"][-1][1])
    page = visit(url + "/#stream=model")

    def state(config):
        button(page, "Config").click()
        page.fill("#config", str(config).replace("'", '"'))
        button(page, "Apply").click()

    state(MODEL)
    expect(page.locator("#gain-text")).to_contain_text("stated model")
    page.fill("#lag", "0")
    expect(page.locator("#gain")).to_have_text("+0.0 dB")
    page.fill("#lag", "20")
    expect(page.locator("#gain")).to_have_text(f"+{best:.1f} dB")
    expect(page.locator("#verdict")).to_have_text("Model fits")
    state(MODEL | {"noise": {"variance": 0.002}})
    expect(page.locator("#verdict")).to_have_text("Does not fit")


def test_an_empty_server_plays_a_dropped_recording_and_takes_new_streams(visit):
    file = io.BytesIO()
    soundfile.write(file, band(1).view("f4").reshape(-1, 2), RATE, "PCM_24", format="WAV")
    drop = """([name, data]) => {
      const dataTransfer = new DataTransfer();
      dataTransfer.items.add(new File([Uint8Array.from(atob(data), (c) => c.charCodeAt())], name));
      document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));
    }"""
    with running() as url:
        page, client = visit(url), Client(url)
        expect(page.locator("#notice")).to_contain_text("no streams yet")
        page.evaluate(drop, ["empty.wav", ""])
        expect(page.get_by_role("alert")).to_have_text("empty.wav is empty.")
        page.evaluate(drop, ["SDRSharp_7100000Hz_IQ.wav", base64.b64encode(file.getvalue()).decode()])
        expect(page.locator("#frequency")).to_have_value("7100.000")
        page.mouse.click(x_of(page, -12_000), 400)
        hear(page, 1000)

        page.set_input_files("#file", {"name": "x.bin", "mimeType": "", "buffer": band(0.1).tobytes()})
        page.fill("#raw-format", "cf32_le")
        page.fill("#raw-rate", "48k")
        button(page, "Play").click()
        until(lambda: client.streams() == {"x.bin": {"sample_rate": RATE, "format": "cf32_le"}})

        button(page, "Streams").click()
        form = page.locator("#stream-form")
        form.get_by_label("Name").fill("mine")
        form.get_by_label("Source").select_option("")
        form.get_by_label("Sample rate").fill("96k")
        button(page, "Save stream").click()
        expect(page.locator("#notice")).to_contain_text("Waiting for samples")
        assert client.get_stream("mine")["sample_rate"] == 96_000
        button(page, "Streams").click()
        button(page, "Delete stream mine").click()
        until(lambda: list(client.streams()) == ["x.bin"])
        page.goto("about:blank")
        until(lambda: not client.streams())


def test_the_demo_is_tuned_at_once_on_a_phone_even_with_no_room_for_a_twin(visit):
    with running(demo=True, max_private=1) as url:
        page = visit(url, viewport={"width": 360, "height": 700}, is_mobile=True, has_touch=True)
        page.locator("#track").scroll_into_view_if_needed()
        expect(page.locator("#lock")).to_have_text("Locked")
        page.locator("h1").scroll_into_view_if_needed()
        expect(button(page, "Listen")).to_be_in_viewport()
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.touchscreen.tap(x_of(page, 57_000, -96_000, 96_000), 290)
        expect(button(page, "FM")).to_have_attribute("aria-pressed", "true")
        expect(page.locator("#frequency")).to_have_value("7156.000")
        expect(button(page, "Stop")).to_be_visible()
        expect(page.locator("#side-1")).to_be_disabled()
        expect(page.locator("#hint")).to_contain_text("--max-private")
        controls = re.findall(
            r"- '?(?:button|slider|textbox|spinbutton|combobox)(.*)", page.locator("body").aria_snapshot()
        )
        assert len(controls) > 30
        assert all(each.startswith(' "') for each in controls)


def test_overload_shows_and_the_operator_ends_a_connection(visit, url, monkeypatch):
    page = visit(url)
    expect(page.locator("#connection")).to_have_text("Live")
    monkeypatch.setattr("kalrx_server.settings.limits.LATE_SECONDS", 0)
    expect(page.locator("#connection")).to_have_text("Overloaded")
    expect(page.locator("#troubles")).to_contain_text("cannot keep up")
    button(page, "Streams").click()
    page.get_by_text("Connections", exact=True).click()
    row = page.locator("#connection-list li").first
    expect(row).to_contain_text("% of a core")
    before = {each["id"] for each in http(url).get("/v1/connections").json()["connections"]}
    row.get_by_role("button").click()
    until(lambda: before - {each["id"] for each in http(url).get("/v1/connections").json()["connections"]})


def test_the_dial_stays_when_the_centre_moves(visit, url):
    page = visit(f"{url}/#stream=hf&mode=am&frequency=7110000")
    until(lambda: Client(url).stream_status("hf")["receivers"] == 2)
    Client(url).patch_stream("hf", {"frequency": CENTRE + 5000})
    expect(page.locator("#scope")).to_have_attribute("aria-valuemin", str(CENTRE + 5000 - RATE // 2))
    expect(page.locator("#frequency")).to_have_value("7110.000")
    assert tuning(page)["frequency"] == ["7110000"]


@pytest.mark.usefixtures("demo_radio")
def test_an_evening_with_a_radio(visit):
    def in_stereo():
        left, right = moment(page)[0].T
        return min(left.std(), right.std(), (left - right).std()) > 0.05

    def loudness():
        return moment(page)[0].std()

    chirp = b"Name,Frequency,Tone,cToneFreq,Mode\r\n<b>Calling,145.500000,TSQL,88.5,NFM\r\n"
    with running(device="demo,error=20") as url:
        page, client = visit(url), Client(url)
        dial = page.locator("#frequency")
        expect(page.locator("#pilot")).to_have_text("Pilot locked")
        until(in_stereo)
        expect(page.locator("#rds-name")).to_contain_text("KALRX")
        assert dial.evaluate("dial => dial.scrollWidth <= dial.clientWidth")
        button(page, "Radio…").click()
        button(page, "Measure from this station").click()
        expect(page.locator("#calibration")).to_contain_text("below the dial")
        button(page, "Apply correction").click()
        page.fill("#radio-gain", "25")
        until(lambda: client.get_stream("radio")["source"].get("gain") == 25)
        assert client.get_stream("radio")["source"]["ppm"] == pytest.approx(20, abs=0.5)

        dial.fill("118.7")
        dial.press("Enter")
        expect(page.locator("#bands [aria-pressed=true]")).to_have_text("Airband")
        expect(page.locator("#presets [aria-pressed=true]")).to_have_text("Airband")
        page.select_option("#step", label="8.33 kHz")
        button(page, "Tune up").click()
        expect(dial).to_have_value("118.708333")

        button(page, "Bookmarks").click()
        page.set_input_files("#bookmark-file", {"name": "list.csv", "mimeType": "", "buffer": chirp})
        button(page, "Tune to <b>Calling").click()
        expect(page.locator("#tone-heard")).to_have_text("CTCSS 88.5 Hz")
        page.fill("#threshold", "70")
        until(lambda: loudness() < 1e-4)
        page.fill("#threshold", "20")
        until(lambda: loudness() > 0.05)
        page.locator("#bands").get_by_text("Airband").click()
        expect(dial).to_have_value("118.708333")

        assert client.stream_status("radio")["reconnects"] == 0
        page.evaluate("""Object.defineProperty(document, "hidden", {value: true});
          document.dispatchEvent(new Event("visibilitychange"))""")
        until(lambda: "/spectrum" not in http(url).get("/v1/connections").text)
