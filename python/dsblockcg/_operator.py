"""The four kinds of operator, as one function on blocks of columns."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Space, numeric, working_type
from ._matvec import MatvecProduct
from ._results import Array
from ._workers import Workers


class Matrix(Protocol):
    """A sparse matrix or a `LinearOperator`, for example."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def __matmul__(self, block: Any, /) -> Any: ...


class HasMatvec(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...
    def matvec(self, vector: Any, /) -> Any: ...


OperatorLike = ArrayLike | Matrix | HasMatvec | Callable[[Array], ArrayLike]

# In axpys, for an operator that we know nothing of. It is dear enough for blocks to be tried.
UNKNOWN_COST = 30.0
# SciPy multiplies a block in C order. For a matrix that is beyond the cache and has such short rows,
# transposing the block there and back takes longer than reading the matrix again for each column.
THIN_MIN_ENTRIES = 200_000
THIN_MAX_ROW = 16

# From fields to their images.
Product = Callable[[list[Array]], Iterable[Array]]


class Operator:
    """`cost` is the time of one application in axpys, from which the library chooses its block width."""

    def __init__(self, name: str, given: Any, sample: Array) -> None:
        self.name = name
        n = len(sample)
        self.is_sparse = hasattr(given, "tocsr")
        is_function = callable(given) and not hasattr(given, "shape")
        has_matvec = hasattr(given, "matvec") and not is_function and not self.is_sparse
        is_abstract = (
            has_matvec
            or hasattr(given, "matmat")
            or (hasattr(given, "__matmul__") and not hasattr(given, "__array__"))
        )
        self.matrix: Any = None
        self.function: Callable[[Array], Any] = given if is_function else lambda block: given @ block
        if has_matvec:
            self.function = MatvecProduct(name, given)
        self.cost = UNKNOWN_COST
        self.is_thin = False
        if self.is_sparse:
            self.matrix = given if given.format in ("csr", "csc", "bsr", "dia") else given.tocsr()
            self.cost = 1 + self.matrix.nnz / n
            self.is_thin = THIN_MIN_ENTRIES <= self.matrix.nnz <= THIN_MAX_ROW * n
        elif not is_function and not is_abstract:
            given = self.matrix = numeric(name, given, (2,))
            self.cost = 1 + n / 3
        if tuple(getattr(given, "shape", (n, n))) != (n, n):
            raise ValueError(
                f"{name} has the shape {given.shape}, but B has {n} rows, so it must be {(n, n)}"
            )
        dtype = getattr(given, "dtype", None)
        self.dtype = working_type(name, self.image(sample.copy()).dtype if dtype is None else dtype)

    def default_threads(self) -> int:
        """Any operator but a sparse matrix may run BLAS, whose threads keep spinning between its calls."""
        return 0 if self.is_sparse else 1

    def image(self, block: Array) -> Array:
        image = np.asarray(self.function(block))
        if image.shape != block.shape:
            raise ValueError(
                f"{self.name} returned the shape {image.shape} for a block of shape {block.shape}"
            )
        return image

    def on(self, space: Space, workers: Workers) -> Product:
        """The operator for the fields of this space."""
        product = self.block_product(space)
        if self.is_thin:
            return lambda fields: workers.map(lambda field: product(field[:, None])[:, 0], fields)
        return lambda fields: product(fields[0][:, None] if len(fields) == 1 else np.array(fields).T).T

    def block_product(self, space: Space) -> Callable[[Array], Array]:
        if self.matrix is None:
            return lambda block: self.checked_image(block, space)
        # NumPy would convert the whole matrix in every product.
        is_split = self.dtype.kind == "f" and not space.is_real
        parts = np.dtype(space.dtype.char.lower()) if is_split else space.dtype
        matrix = self.matrix.astype(parts, copy=False)
        if not self.is_sparse and not matrix.flags.forc:
            matrix = np.ascontiguousarray(matrix)

        def product(block: Array) -> Array:
            image: Array
            if is_split:
                image = np.ascontiguousarray(matrix @ np.ascontiguousarray(block).view(parts)).view(
                    space.dtype
                )
            elif self.is_sparse:
                image = matrix @ block
            else:
                image = (block.T @ matrix.T).T
            return image

        return product

    def checked_image(self, block: Array, space: Space) -> Array:
        # The function may write to its argument.
        image = self.image(block if block.shape[1] > 1 else block.copy())
        if working_type(f"the result of {self.name}", image.dtype).kind == "c" and space.is_real:
            raise TypeError(f"{self.name} returned {image.dtype}, but its type is {self.dtype}")
        return image
