"""The demo radio, which is reached through the real SoapySDR."""

import pytest

from kalrx.radio import RadioError, demo


@pytest.fixture
def demo_radio():
    try:
        demo.load()
    except RadioError as error:
        pytest.skip(str(error))
