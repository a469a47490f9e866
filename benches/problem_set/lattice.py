"""Staggered and Wilson fermions as sparse matrices, on a gauge field in MILC's format."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Array = NDArray[Any]
MAGIC = 20103
HEADER_BYTES = 96


def read_links(path: Path) -> Array:
    """By t, z, y, x and direction."""
    data = path.read_bytes()
    order = "<" if np.frombuffer(data, "<i4", 1)[0] == MAGIC else ">"
    extents = np.frombuffer(data, f"{order}i4", 4, 4)[::-1]
    return np.frombuffer(data, f"{order}c8", offset=HEADER_BYTES).astype(complex).reshape(*extents, 4, 3, 3)


def forward_hop(links: Array, mu: int, signs: Array, spin: Array) -> Any:
    """The matrix that takes a site's neighbour in direction mu to it. Time is antiperiodic."""
    shape = links.shape[:4]
    sites = np.arange(np.prod(shape)).reshape(shape)
    boundary = np.where((np.indices(shape)[0] == shape[0] - 1) & (mu == 3), -1, 1)
    colour = (links[..., mu, :, :] * (signs * boundary)[..., None, None]).reshape(-1, 3, 3)
    blocks = np.einsum("ab,sij->saibj", spin, colour).reshape(sites.size, 3 * len(spin), -1)
    neighbours = np.roll(sites, -1, 3 - mu).ravel()
    hop = scipy.sparse.bsr_array((blocks, neighbours, np.arange(sites.size + 1))).tocsr()
    hop.eliminate_zeros()
    return hop


def staggered(links: Array) -> Any:
    """The massless D from even to odd sites."""
    position = np.indices(links.shape[:4])[::-1]
    forward: Any = sum(forward_hop(links, mu, (-1) ** position[:mu].sum(0), np.eye(1)) for mu in range(4))
    is_even = np.repeat(position.sum(0).ravel() % 2 == 0, 3)
    return (forward - forward.conj().T)[~is_even][:, is_even]


def wilson(links: Array, kappa: float) -> Any:
    pauli = [np.array(s) for s in ([[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]])]
    gammas = [np.kron(pauli[1], s) for s in pauli] + [np.kron(pauli[0], np.eye(2))]
    ones = np.ones(links.shape[:4])
    hopping: Any = sum(
        forward_hop(links, mu, ones, np.eye(4) - gamma)
        + forward_hop(links, mu, ones, np.eye(4) + gamma).conj().T
        for mu, gamma in enumerate(gammas)
    )
    return (scipy.sparse.eye_array(12 * ones.size) - kappa * hopping).tocsr()
