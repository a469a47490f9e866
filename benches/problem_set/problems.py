"""The operators of the problem set, each with its sources, shifts and tolerances."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from scipy.sparse.linalg import LinearOperator
from scipy.spatial.distance import cdist

from lattice import Array, read_links, staggered, wilson


@dataclass
class Family:
    """One operator in both precisions. Each of its `tasks` is a number of sources, shifts and a tolerance."""

    name: str
    A: Any
    A_single: Any
    tasks: list[tuple[int, list[float], float]]
    mode_counts: tuple[int, ...] = ()
    is_lattice: bool = False


def normal_operator(D: Any) -> Any:
    adjoint = D.conj().T.tocsr()

    def product(x: Array) -> Any:
        return adjoint @ (D @ x)

    return LinearOperator((D.shape[1],) * 2, product, matmat=product, dtype=D.dtype)


def lattice_family(name: str, D: Any, lightest: float, mode_counts: tuple[int, ...]) -> Family:
    masses, poles = [lightest * k * k for k in (1, 3, 5, 10)], list(np.geomspace(lightest, 10, 9))
    tasks = [
        (1, poles, 1e-6),
        (1, poles, 1e-10),
        (1, [lightest], 1e-8),
        (1, masses, 1e-8),
        (1, [0.3, 1], 1e-4),
    ]
    tasks += [(3, [lightest], 1e-8), (3, masses, 1e-8), (6, masses, 1e-5)]
    return Family(name, normal_operator(D), normal_operator(D.astype(np.complex64)), tasks, mode_counts, True)


def matrix_family(name: str, A: Any, tasks: Any, mode_counts: tuple[int, ...] = ()) -> Family:
    return Family(name, A, A.astype(np.float32), tasks, mode_counts)


def with_spectrum(values: Array, random: np.random.Generator) -> Any:
    """Sparse, but with blocks of order 8 that round as a full matrix does."""
    blocks = random.permutation(values)[: len(values) // 8 * 8].reshape(-1, 8)
    rotations = np.linalg.qr(random.standard_normal((len(blocks), 8, 8)))[0]
    A = scipy.sparse.block_diag([(Q * block) @ Q.T for Q, block in zip(rotations, blocks, strict=True)])
    return scipy.sparse.csr_array(0.5 * (A + A.T))


def generated(random: np.random.Generator, scale: float, is_quick: bool) -> Iterator[Family]:
    points = random.random((int(2000 * scale), 3))
    distances = cdist(points, points)
    tasks = [(8, [0.01, 1], 1e-4), (1, [0.01, 1], 1e-8), (3, [1.0], 1e-10)]
    yield matrix_family(
        "Gaussian kernel on a line", np.exp(-(cdist(points[:, :1], points[:, :1]) ** 2) / 0.02), tasks
    )
    if not is_quick:
        yield matrix_family(
            "Gaussian kernel in a plane", np.exp(-(cdist(points[:, :2], points[:, :2]) ** 2) / 0.02), tasks
        )
        yield matrix_family("Gaussian kernel in a cube", np.exp(-(distances**2) / 0.02), tasks)
        yield matrix_family("exponential kernel", np.exp(-distances / 0.1), tasks)

    n = int(1600 * scale)
    tasks = [(1, [0.0], 1e-8), (4, [0.0], 1e-6), (1, [0, 1e-3, 0.1], 1e-10), (4, [0, 1e-4, 1e-3, 1e-2], 1e-8)]
    centres = np.geomspace(1e-3, 1, 6)[random.integers(6, size=n)]
    spectra = {
        "six clusters": centres * (1 + 1e-4 * random.random(n)),
        "isolated low modes": np.r_[1e-5 * (1 + 9 * random.random(5)), 0.02 + random.random(n)],
        "two values": np.where(random.random(n) < 0.5, 0.01, 1),
        "outliers above": np.r_[np.geomspace(10, 1e4, 8), 0.01 + random.random(n)],
        "geometric spectrum": np.geomspace(1e-4, 1, n),
        "well conditioned": 1 + random.random(n),
    }
    for name, values in list(spectra.items())[: 2 if is_quick else None]:
        yield matrix_family(name, with_spectrum(values, random), tasks, (8,))

    line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(int(50 * scale),) * 2)
    yield matrix_family(
        "Laplacian in a plane", scipy.sparse.kronsum(line, line, format="csr"), tasks, (4, 30)
    )


def measured(folder: Path, scale: float, is_quick: bool) -> Iterator[Family]:
    small, large = (
        ("l4444", "l4448") if is_quick else ("l4448", "l8888") if scale == 1 else ("l4444", "l6666.hisq")
    )
    yield lattice_family(
        f"staggered {large}", staggered(read_links(folder / f"lat.sample.{large}")), 1e-4, (8, 24)
    )
    matrices = {
        "nos4": 1e-8,
        "494_bus": 1e-8,
        "bcsstk03": 1e-8,
        "1138_bus": 1e-8,
        "nos7": 1e-6,
        "bcsstm24": 1e-6,
    }
    for name, rtol in list(matrices.items())[: 2 if is_quick else None]:
        A = scipy.sparse.csr_array(scipy.io.mmread(folder / f"{name}.mtx"))
        tasks = [(1, [0.0], rtol)] + [(3, [0, 1e-3, 1], 1e-6)] * (name != "bcsstm24")
        yield matrix_family(name, A, tasks, (10,) * (name != "bcsstm24"))
    if not is_quick:
        D = wilson(read_links(folder / f"lat.sample.{small}"), 0.158)
        yield lattice_family(f"Wilson {small}", D, 1e-4, (16,))
