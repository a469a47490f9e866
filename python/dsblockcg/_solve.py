"""Shifted linear systems."""

# This keeps the signatures short in help().
from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import addresses, doubles, numeric, real_numbers
from ._modes import read_modes, use_modes, warn_of_dropped_modes
from ._native import lib
from ._operator import OperatorLike
from ._results import Progress, Result, check_count
from ._solver import Options, Solver


def solve(
    A: OperatorLike,
    B: ArrayLike,
    shifts: ArrayLike | None = None,
    *,
    rtol: ArrayLike = 1e-5,
    x0: ArrayLike | None = None,
    modes: tuple[ArrayLike, ArrayLike] | None = None,
    A_single: OperatorLike | None = None,
    maxiter: int | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool = False,
    verbose: bool = False,
    separate_sources: bool = False,
    block_width: int | None = None,
    threads: int | None = None,
) -> Result:
    """Solves (A + shift I) x = b for every shift and every column b of B.

    Parameters
    ----------
    A
        An array, a sparse matrix, a `LinearOperator` or any object with `shape` and `matvec`, or a
        function from an (n, k) array to A times it. It is Hermitian, and each A + shift is positive
        definite.
    B
        Of shape (n, m), or one vector.
    shifts
        Real numbers in any order, or one number. The default is 0.
    rtol
        The true residual of each system, relative to its b. One number, or one for each shift.
    x0
        Guesses in the shape of the result, or in that of B for all shifts alike.
    modes
        The lowest eigenvalues of A and their eigenvectors, as `scipy.sparse.linalg.eigsh` returns them
        with `which="SA"`.
    A_single
        The same operator in single precision, which then does most of the work.
    maxiter
        The limit of iterations for each block of columns.
    callback
        Gets a `Progress` after each iteration, and may return True to stop.
    progress
        Shows a progress bar.
    verbose
        Prints what the solver decides, and why.
    separate_sources
        Makes each column's solutions independent of the other columns, which a loose `rtol` otherwise
        lets them depend on. It takes more iterations.
    block_width
        The most columns that A gets at once. By default the library chooses.
    threads
        For the library's own work and a sparse matrix's products. The default is all cores for a sparse
        matrix, and else one.

    Raises
    ------
    NotConverged
        If a system misses `rtol`. It carries the result.
    SolverError
        If A is not Hermitian, A + shift is not positive definite, or a number is not finite.
    """
    sigmas = real_numbers("shifts", 0 if shifts is None else shifts, (0, 1))
    check_count("the shifts", sigmas.size, lib.DSBCG_MAX_SHIFTS)
    tolerances = real_numbers("rtol", rtol, (0, 1))
    if tolerances.ndim == 1 and tolerances.size != sigmas.size:
        raise ValueError(f"rtol has {tolerances.size} entries for {sigmas.size} shifts")
    if not np.all(tolerances > 0):
        raise ValueError(f"rtol must be above 0, not {tolerances}")
    guesses = None if x0 is None else numeric("x0", x0, (1, 2, 3))
    values, vectors = (None, None) if modes is None else read_modes(modes)
    options = Options(
        A_single=A_single,
        maxiter=maxiter,
        callback=callback,
        progress=progress,
        verbose=verbose,
        block_width=block_width,
        threads=threads,
    )
    solver = Solver(A, B, options, [array for array in (guesses, vectors) if array is not None])

    fields = solver.space.zeros(sigmas.size, len(solver.sources))
    axes = (0 if sigmas.ndim == 0 else slice(None), ..., 0 if solver.is_vector else slice(None))
    x = solver.space.columns(fields)[axes]
    if guesses is not None:
        if guesses.shape not in (x.shape, x.shape[sigmas.ndim :]):
            raise ValueError(f"x0 has the shape {guesses.shape}, but the solutions have {x.shape}")
        x[...] = guesses

    with solver.opened(tolerances.min(initial=1)):
        solver.set("initial_guess", guesses is not None)
        solver.set("separate_sources", bool(separate_sources))
        _mode_fields = None if values is None or vectors is None else use_modes(solver, values, vectors)
        status = lib.dsbcg_solve(
            solver.handle,
            len(solver.sources),
            addresses(solver.sources),
            sigmas.size,
            doubles(sigmas),
            doubles(np.broadcast_to(tolerances, sigmas.size)),
            addresses(fields),
        )
        shortfall = solver.conclude(status)
        warn_of_dropped_modes(solver)
        residuals = solver.residuals(sigmas.size)[1][axes]
        result = Result(x=x, residuals=residuals, low_modes=solver.count("low_modes"), **solver.counts())
        if shortfall is not None:
            shortfall.result = result
            raise shortfall
    return result
