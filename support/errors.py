"""The public error that the solvers raise."""

from typing import Any


class ConvergenceError(RuntimeError):
    """No stationary state, or no course in time, was found.

    The attribute `state` holds the solver's best attempt."""

    def __init__(self, message: str, state: Any) -> None:
        super().__init__(message)
        self.state = state

    def __reduce__(self) -> tuple[type["ConvergenceError"], tuple[str, Any]]:
        return type(self), (str(self), self.state)
