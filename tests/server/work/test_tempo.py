import numpy as np
import pytest

from kalrx_server.work.tempo import Tempo


@pytest.mark.parametrize(("true", "warned"), [(2_400_000, False), (2_400_240, False), (2_048_000, True)])
def test_uneven_delivery_is_not_taken_for_another_rate(true, warned):
    tempo, rng, said = Tempo(), np.random.default_rng(0), []
    for second in range(60):
        count = second * true // 2**17 * 2**17
        tempo.note(count / true + rng.uniform(0, 0.25), count, 2_400_000)
        said.append(bool(tempo.warning))
    assert said[-50:] == [warned] * 50
    assert any(said) == warned
