"""Times dsblockcg beside SciPy's CG and a multi-shift CG in NumPy. The solvers take turns."""

import argparse
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial.distance import cdist

import dsblockcg

Array = NDArray[Any]
Method = Callable[[Any, Array, Array], Array]
RTOL = 1e-8


def laplacian(extent: int) -> Any:
    """In three dimensions, with Dirichlet boundaries."""
    line = scipy.sparse.csr_array(2 * np.eye(extent) - np.eye(extent, k=1) - np.eye(extent, k=-1))
    return scipy.sparse.kronsum(scipy.sparse.kronsum(line, line), line, format="csr")


def kernel_matrix(order: int, length: float) -> Array:
    """exp(-distance / length) between random points in the unit cube, as in kernel ridge regression."""
    points = np.random.default_rng(1).random((order, 3))
    return np.exp(-cdist(points, points) / length)


def ours(A: Any, B: Array, shifts: Array) -> Array:
    return dsblockcg.solve(A, B, shifts, rtol=RTOL).x


def ours_serial(A: Any, B: Array, shifts: Array) -> Array:
    """On one thread, as SciPy's sparse product is."""
    return dsblockcg.solve(A, B, shifts, rtol=RTOL, threads=1).x


def shifted(A: Any, shift: float) -> Any:
    if not isinstance(A, np.ndarray):
        return A + shift * scipy.sparse.eye_array(int(A.shape[0]), format="csr")
    return LinearOperator(A.shape, lambda v: A @ v + shift * v, dtype=A.dtype)


def scipy_loop(A: Any, B: Array, shifts: Array) -> Array:
    operators = (shifted(A, shift) for shift in shifts)
    return np.array([[cg(op, b, rtol=RTOL)[0] for b in B.T] for op in operators]).swapaxes(1, 2)


def multi_shift_cg(A: Any, b: Array, shifts: Array) -> Array:
    """For ascending shifts. Each is dropped when it has converged."""
    x = np.zeros((len(shifts), len(b)))
    p, r = np.tile(b, (len(shifts), 1)), b.copy()
    zeta, zeta_before = np.ones(len(shifts)), np.ones(len(shifts))
    alpha_before, beta, square = 1.0, 0.0, r @ r
    live, goal = len(shifts), RTOL**2 * square
    while live > 0:
        image = A @ p[0] + shifts[0] * p[0]
        alpha = square / (p[0] @ image)
        r -= alpha * image
        now, before = zeta[:live], zeta_before[:live]
        growth = 1 + alpha * (shifts[:live] - shifts[0])
        ratio = before * alpha_before / (alpha * beta * (before - now) + before * alpha_before * growth)
        zeta_before, zeta, alpha_before = now, now * ratio, alpha
        beta = (r @ r) / square
        square *= beta
        for j in range(live):
            x[j] += alpha * ratio[j] * p[j]
            p[j] *= beta * ratio[j] ** 2
            p[j] += zeta[j] * r
        live = int(np.count_nonzero(zeta**2 * square > goal))
    return x


def numpy_loop(A: Any, B: Array, shifts: Array) -> Array:
    return np.stack([multi_shift_cg(A, b, shifts) for b in B.T], axis=-1)


def cholesky(A: Any, B: Array, shifts: Array) -> Array:
    factors = (scipy.linalg.cho_factor(A + shift * np.eye(len(A)), overwrite_a=True) for shift in shifts)
    return np.array([scipy.linalg.cho_solve(factor, B) for factor in factors])


def seconds(method: Method, A: Any, B: Array, shifts: Array) -> float:
    start = time.perf_counter()
    x = method(A, B, shifts)
    elapsed = time.perf_counter() - start
    misses = (B - A @ solution - shift * solution for shift, solution in zip(shifts, x, strict=True))
    worst = max((np.linalg.norm(miss, axis=0) / np.linalg.norm(B, axis=0)).max() for miss in misses)
    print(
        f"  {method.__name__:12} {B.shape[1]:3} sources {elapsed:8.2f} s, worst residual {worst:.1e}",
        flush=True,
    )
    return elapsed


def compare(A: Any, B: Array, shifts: Array, peers: list[Method], flags: argparse.Namespace) -> None:
    print(f"{B.shape[1]} sources and {len(shifts)} shifts")
    ratios: dict[str, list[float]] = {peer.__name__: [] for peer in peers}
    for _ in range(flags.repeats):
        own = seconds(ours, A, B, shifts)
        for peer in peers:
            sample = B if peer in (cholesky, ours_serial) else B[:, : flags.sample]
            ratios[peer.__name__].append(
                seconds(peer, A, sample, shifts) * B.shape[1] / sample.shape[1] / own
            )
    for name, values in ratios.items():
        print(f"  median speed over {name}: {statistics.median(values):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problem", choices=["sparse", "dense", "both"], default="both")
    parser.add_argument("--extent", type=int, default=64, help="of the Laplacian's cube")
    parser.add_argument("--order", type=int, default=8000, help="of the kernel matrix")
    parser.add_argument("--length", type=float, default=0.1, help="over which the kernel falls by 1/e")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--sample", type=int, default=12, help="time the loops on so many sources, and scale")
    flags = parser.parse_args()
    shifts = np.geomspace(1e-4, 1e-1, 8)
    for problem in ["sparse", "dense"] if flags.problem == "both" else [flags.problem]:
        print(f"The {problem} problem")
        A = laplacian(flags.extent) if problem == "sparse" else kernel_matrix(flags.order, flags.length)
        B = np.random.default_rng(2).standard_normal((12, A.shape[0])).T
        compare(
            A, B, shifts, [scipy_loop, numpy_loop, cholesky if problem == "dense" else ours_serial], flags
        )
        compare(A, B[:, :1], shifts[:1], [scipy_loop], flags)


if __name__ == "__main__":
    main()
