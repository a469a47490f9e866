"""What a call returns, reports on its way, or raises."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._native import ffi, lib

Array = NDArray[Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The outcome of `solve`."""

    x: Array = field(repr=False)
    """Of shape (shifts, n, m). One shift as a number, or B as a vector, drops that axis."""
    residuals: Array
    """The true |b - (A + shift) x| / |b| of each system, in the shape of `x` without n."""
    iterations: int
    """Block iterations."""
    applications: int
    """Vectors that the operator was applied to, checks included."""
    single_applications: int
    """Those of them that went to `A_single`."""
    low_modes: int = 0
    """How many of `modes` were used: all or none."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionResult:
    """The outcome of `apply_power` and `apply_rational`."""

    x: Array = field(repr=False)
    """In the shape of B."""
    error_bounds: Array
    """A bound for the relative error of each column, if `interval` holds the spectrum."""
    interval: tuple[float, float] | None
    iterations: int
    applications: int
    single_applications: int


@dataclass(frozen=True, kw_only=True)
class Progress:
    """What a callback is told after each iteration. The solutions are not formed that often."""

    iteration: int
    applications: int
    first_column: int
    """The column of B at which the present block starts."""
    block_width: int
    residual: float
    """The block's largest relative residual, as the iteration sees it."""


class SolverError(np.linalg.LinAlgError):
    """The library refused the problem. `status` is the name of its status, as in the C interface."""

    def __init__(self, message: str, status: str = "") -> None:
        super().__init__(message)
        self.status = status


class NotConverged(SolverError):
    """The call fell short of `rtol`. `result` has what it reached."""

    def __init__(self, message: str, status: str = "", result: Any = None) -> None:
        super().__init__(message, status)
        self.result = result


def describe(status: int) -> tuple[str, str]:
    """The message and the name of the status that this thread has just got."""
    message = ffi.string(lib.dsbcg_last_error()).decode()
    return message, ffi.string(lib.dsbcg_status_name(status)).decode()


def check(status: int) -> None:
    """Raises for an error, but not for a shortfall."""
    if status == lib.DSBCG_ERROR_OUT_OF_MEMORY:
        # What follows a semicolon is advice for the C interface.
        cause = describe(status)[0].partition(";")[0]
        raise MemoryError(f"{cause}; pass a smaller block_width, or fewer shifts in one call")
    if status < 0:
        raise SolverError(*describe(status))


def check_count(name: str, count: int, limit: int) -> None:
    """Refuses what the library would, before memory is taken for it."""
    if count > limit:
        raise SolverError(f"{name} number {count}; the limit is {limit}", "DSBCG_ERROR_TOO_LARGE")
