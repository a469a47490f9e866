"""Powers and rational functions of the operator."""

# This keeps the signatures short in help().
from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import addresses, doubles, real_numbers
from ._native import ffi, lib
from ._operator import OperatorLike
from ._results import FunctionResult, NotConverged, Progress, check, check_count
from ._solver import Options, Solver

Interval = tuple[float, float]

# The approximation's share of a power's tolerance.
APPROXIMATION_SHARE = 0.1
# How far an estimated interval reaches beyond the Ritz values, which lie inside the spectrum.
MARGIN_BELOW, MARGIN_ABOVE = 0.25, 1.25


@dataclass(frozen=True, eq=False)
class Rational:
    """r(x) = constant + sum over j of residues[j] / (x + shifts[j]).

    `interval` holds the spectrum of A. Without it, the shifts must be positive, and A must have no
    negative eigenvalue.
    """

    constant: float
    residues: ArrayLike
    shifts: ArrayLike
    interval: Interval | None = None


def read_interval(interval: Interval) -> Interval:
    ends = real_numbers("interval", interval, (1,))
    if ends.shape != (2,):
        raise ValueError(f"interval must be the pair (lowest, highest), not {interval}")
    return float(ends[0]), float(ends[1])


def rational_handle(create: Callable[..., int], *arguments: Any) -> Any:
    handle = ffi.new("dsbcg_rational **")
    check(create(*arguments, handle))
    return ffi.gc(handle[0], lib.dsbcg_rational_free)


def run(
    solver: Solver, handle: Any, rtol: float, interval: Interval | None, spent: dict[str, int]
) -> FunctionResult:
    """The bounds include the error of an approximation that the library has made."""
    error = ffi.new("double *")
    check(lib.dsbcg_rational_get_info(handle, ffi.NULL, ffi.NULL, ffi.NULL, error))
    own = 0.0 if math.isnan(error[0]) else error[0]
    fields = solver.space.zeros(len(solver.sources))
    sources, tolerance = addresses(solver.sources), (rtol - own) / (1 + own)
    shortfall = solver.conclude(
        lib.dsbcg_apply_rational(solver.handle, handle, len(fields), sources, tolerance, addresses(fields))
    )
    axes = (..., 0 if solver.is_vector else slice(None))
    counts = Counter(spent)
    counts.update(solver.counts())
    bounds = own + (1 + own) * solver.residuals(1)[0][0]
    result = FunctionResult(
        x=solver.space.columns(fields)[axes], error_bounds=bounds[axes], interval=interval, **counts
    )
    if shortfall is not None:
        shortfall.result = result
        raise shortfall
    return result


def estimate_interval(solver: Solver, rtol: float) -> Interval:
    """From a solve, which finds every part of the spectrum that B has more than `rtol` of."""
    sources = solver.sources
    fields = solver.space.zeros(len(sources))
    numbers = doubles(np.array([0, rtol]))
    solver.set("residual_check", False)
    status = lib.dsbcg_solve(
        solver.handle, len(sources), addresses(sources), 1, numbers, numbers + 1, addresses(fields)
    )
    shortfall = solver.conclude(status)
    if shortfall is not None and status != lib.DSBCG_TOLERANCE_NOT_REACHED:
        raise NotConverged(f"while estimating the interval, {shortfall}", shortfall.status)
    lowest, highest = solver.ritz_range()
    # Sources that are all zero leave no Ritz values, and any interval serves them.
    return (0.5, 1.0) if math.isnan(lowest) else (MARGIN_BELOW * lowest, MARGIN_ABOVE * highest)


def read_tolerance(rtol: float) -> float:
    if not real_numbers("rtol", rtol, (0,)) > 0:
        raise ValueError(f"rtol must be above 0, not {rtol}")
    return float(rtol)


def apply_power(
    A: OperatorLike,
    B: ArrayLike,
    p: float,
    *,
    interval: Interval | None = None,
    rtol: float = 1e-5,
    A_single: OperatorLike | None = None,
    maxiter: int | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool = False,
    verbose: bool = False,
    block_width: int | None = None,
    threads: int | None = None,
) -> FunctionResult:
    """A^p B for a positive definite A and 0 < |p| < 1, with a relative error of at most `rtol`.

    `interval` is a pair of positive numbers that enclose the spectrum of A. Without it, an extra solve
    estimates them, and if that solve falls short the exception has no result. An eigenvalue that shows
    up outside the interval raises `NotConverged`. The other arguments are those of `solve`.
    """
    rtol = read_tolerance(rtol)
    if not 0 < abs(real_numbers("p", p, (0,))) < 1:
        raise ValueError(f"p must lie between -1 and 1 and not be 0, but is {p}")
    options = Options(
        A_single=A_single,
        maxiter=maxiter,
        callback=callback,
        progress=progress,
        verbose=verbose,
        block_width=block_width,
        threads=threads,
    )
    solver = Solver(A, B, options, [])
    with solver.opened(rtol):
        ends = estimate_interval(solver, rtol) if interval is None else read_interval(interval)
        spent = solver.counts() if interval is None else {}
        handle = rational_handle(lib.dsbcg_rational_power_within, p, *ends, APPROXIMATION_SHARE * rtol)
        return run(solver, handle, rtol, ends, spent)


def apply_rational(
    A: OperatorLike,
    B: ArrayLike,
    r: Rational,
    *,
    rtol: float = 1e-5,
    A_single: OperatorLike | None = None,
    maxiter: int | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool = False,
    verbose: bool = False,
    block_width: int | None = None,
    threads: int | None = None,
) -> FunctionResult:
    """r(A) B with a relative error of at most `rtol`. It stores no solution for each shift.

    The other arguments are those of `solve`.
    """
    rtol = read_tolerance(rtol)
    if not isinstance(r, Rational):
        raise TypeError(f"r must be a dsblockcg.Rational, not {type(r).__name__}")
    residues = real_numbers("r.residues", r.residues, (0, 1))
    shifts = real_numbers("r.shifts", r.shifts, (0, 1))
    if residues.size != shifts.size:
        raise ValueError(f"r has {residues.size} residues for {shifts.size} shifts")
    check_count("the shifts of r", shifts.size, lib.DSBCG_MAX_SHIFTS)
    ends = None if r.interval is None else read_interval(r.interval)
    constant = float(real_numbers("r.constant", r.constant, (0,)))
    coefficients = (constant, shifts.size, doubles(residues), doubles(shifts))
    handle = rational_handle(lib.dsbcg_rational_new, *coefficients, *(ends or (0, 0)))
    options = Options(
        A_single=A_single,
        maxiter=maxiter,
        callback=callback,
        progress=progress,
        verbose=verbose,
        block_width=block_width,
        threads=threads,
    )
    solver = Solver(A, B, options, [])
    with solver.opened(rtol):
        return run(solver, handle, rtol, ends, {})
