"""The user's low modes, as the library takes them."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import addresses, doubles, numeric, real_numbers, working_type
from ._native import ffi, lib
from ._results import Array, check, check_count
from ._solver import Solver, precision_of

# Values that differ by less than this part of the largest may be one repeated eigenvalue.
CLUSTER = 1e-4
# A unit vector that is this close to the span of others adds nothing but magnified errors.
DEPENDENT = 1e-3


def read_modes(modes: tuple[ArrayLike, ArrayLike]) -> tuple[Array, Array]:
    if not isinstance(modes, tuple | list) or len(modes) != 2:
        raise TypeError("modes must be the pair (values, vectors), as eigsh returns it")
    values = real_numbers("modes[0]", modes[0], (1,))
    check_count("the modes", len(values), lib.DSBCG_MAX_LOW_MODES)
    return values, numeric("modes[1]", modes[1], (2,))


def are_orthonormal(vectors: Array) -> bool:
    """Tries one sum of them, since all their inner products may take longer than the solve."""
    dtype = working_type("modes[1]", vectors.dtype)
    weights = np.random.default_rng(0).uniform(1, 2, (vectors.shape[1],)).astype(dtype)
    errors = ((vectors @ weights).conj() @ vectors).conj() - weights
    return bool(np.all(np.abs(errors) <= np.sqrt(np.finfo(dtype).eps)))


def orthogonalized(values: Array, vectors: Array) -> tuple[Array, Array]:
    """For a complex matrix, eigsh gives any unit vectors of a repeated eigenvalue's space."""
    if not (np.isfinite(values).all() and np.isfinite(vectors).all()) or are_orthonormal(vectors):
        return values, vectors
    if not np.allclose(np.linalg.norm(vectors, axis=0), 1, atol=DEPENDENT):
        return values, vectors
    vectors = vectors.astype(working_type("modes[1]", vectors.dtype))
    order = np.argsort(values)
    kept: list[int] = []
    for cluster in np.split(order, 1 + np.flatnonzero(np.diff(values[order]) > CLUSTER * abs(values).max())):
        first = len(kept)
        for index in cluster:
            earlier, vector = vectors[:, kept[first:]], vectors[:, index]
            for _ in range(2):
                vector -= earlier @ (vector.conj() @ earlier).conj()
            if (norm := np.linalg.norm(vector)) > DEPENDENT:
                vector /= norm
                kept.append(index)
    kept.sort()
    return values[kept], vectors[:, kept]


def use_modes(solver: Solver, values: Array, vectors: Array) -> Array:
    """Returns the fields, which must outlive the solve."""
    space = solver.space
    if vectors.shape != (space.n, len(values)):
        raise ValueError(f"modes[1] has the shape {vectors.shape}, but must have {(space.n, len(values))}")
    if solver.options["A_single"] is not None and vectors.dtype.char in "fF":
        space = space.in_single()
    values, vectors = orthogonalized(values, vectors)
    fields = space.fields(vectors)
    solver.set("low_modes", precision_of(space), len(values), addresses(fields), doubles(values))
    return fields


def warn_of_dropped_modes(solver: Solver) -> None:
    """Python shows a warning once for each line that calls `solve`."""
    cause = ffi.new("char **")
    check(lib.dsbcg_solver_get_why_no_modes(solver.handle, cause))
    if cause[0] != ffi.NULL:
        message = f"the modes were not used, since {ffi.string(cause[0]).decode()}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
