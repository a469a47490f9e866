"""An object with a `matvec`, such as a `LinearOperator`, as a function on blocks of columns."""

from typing import Any

import numpy as np

from ._results import Array


def has_block_product(given: Any) -> bool:
    """Whether `matmat` is the user's own. SciPy's stand-in for it hands `matvec` columns of shape (n, 1)."""
    kinds = type(given).__mro__
    if not any(kind.__name__ == "LinearOperator" for kind in kinds):
        return hasattr(given, "matmat")
    definitions = sum(name in vars(kind) for kind in kinds for name in ("matmat", "_matmat"))
    lacks_function = getattr(given, "_CustomLinearOperator__matmat_impl", True) is None
    # These use the `rmatmat` of their operand.
    is_transposed = kinds[0].__name__ in ("_AdjointLinearOperator", "_TransposedLinearOperator")
    operands = [operand for operand in getattr(given, "args", ()) if hasattr(operand, "matvec")]
    return (
        definitions > 2 and not lacks_function and not is_transposed and all(map(has_block_product, operands))
    )


class MatvecProduct:
    """The operator is what `matvec` does to a one-dimensional vector, as it is for SciPy's `cg`."""

    def __init__(self, name: str, given: Any) -> None:
        self.name = name
        self.given = given
        # None until the first block has shown whether `matmat` agrees.
        self.takes_blocks: bool | None = None if has_block_product(given) else False

    def __call__(self, block: Array) -> Array:
        if block.shape[1] > 1 and self.takes_blocks:
            return np.asarray(self.given.matmat(block))
        images = np.array([self.image_of(column) for column in block.T]).T
        if block.shape[1] > 1 and self.takes_blocks is None:
            together = np.asarray(self.given.matmat(block.copy()))
            rounding = np.sqrt(np.finfo(np.result_type(images, np.float32)).eps) * np.linalg.norm(images)
            self.takes_blocks = together.shape == images.shape and bool(
                np.linalg.norm(together - images) <= rounding
            )
        return images

    def image_of(self, column: Array) -> Array:
        # It may write to its argument, and may return the same buffer each time.
        image = np.array(self.given.matvec(column.copy()))
        if image.shape not in (column.shape, (*column.shape, 1)):
            raise ValueError(
                f"{self.name}.matvec returned the shape {image.shape} for a vector of shape {column.shape}"
            )
        return image.ravel()
