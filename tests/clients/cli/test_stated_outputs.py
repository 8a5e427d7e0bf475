import json

import numpy as np

from gaussian import stated, transmit
from kalrx import Receiver

CONFIG = stated(message={"order": 3, "corner": 20}, lag=0.01)


def demodulate(kalrx, config, truth):
    y = transmit(truth, 20_000)[1]
    np.save("in.npy", y)
    with open("model.json", "w") as file:
        json.dump(config, file)
    status, _, said = kalrx("demod in.npy -c model.json -o out.npz")
    assert status == 0
    return y, said


def test_the_state_is_a_table_in_the_npz(kalrx):
    config = CONFIG | {"state": True, "lags": [0]}
    y, said = demodulate(kalrx, config, CONFIG)
    receiver = Receiver(config)
    results = [receiver.process(y), receiver.flush()]
    with np.load("out.npz") as saved:
        assert (said, saved["version"]) == ([], 1)
        np.testing.assert_allclose(saved["state"], np.hstack([each.state for each in results]), rtol=1e-4)
        np.testing.assert_allclose(
            saved["by_lag_0"], np.hstack([each.by_lag[0] for each in results]), rtol=1e-4
        )


def test_an_idle_key_and_a_model_that_does_not_fit_are_each_said_once(kalrx):
    idle, misfit = demodulate(kalrx, CONFIG | {"trust": 0}, CONFIG | {"noise": {"variance": 2}})[1]
    assert idle.endswith("warning: trust: has no effect beside a stated `message`")
    assert "the stated model does not fit" in misfit
