"""`kalrx devices`: the radios that are plugged in."""

from typing import Annotated

import typer

from kalrx_cli.terminal import printable


def devices(
    device: Annotated[str | None, typer.Argument(help="Only those that match, such as rtlsdr.")] = None,
) -> None:
    """List the radios that are plugged in, with their rates, gains and antennas."""
    from kalrx import radio
    from kalrx.radio.abilities import in_words

    if not (found := radio.find(device)):
        raise radio.RadioError(
            "no radio was found; is it plugged in, and is its driver installed, such as "
            "soapysdr0.8-module-rtlsdr? kalrx serve --device demo needs none"
        )
    for name, label in found.items():
        print(printable(label))
        lines = {"--device": name}
        try:
            can = radio.describe(name)
            lines |= {
                "tunes": f"{in_words(can.frequencies, 1e6)} MHz" if can.frequencies else "",
                "rates": f"{in_words(can.rates, 1e6)} MS/s; {can.usual_rate / 1e6:g} by default",
                "gain": f"{in_words([can.gains])} dB" + ", or automatic" * can.automatic_gain,
                "antennas": ", ".join(can.antennas),
            }
        except radio.RadioError as error:
            lines["not opened"] = str(error)
        for key, value in lines.items():
            if value:
                print(f"  {key:<11}{printable(value)}")
