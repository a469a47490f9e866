"""From the user's arrays to the library's fields, and back."""

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._native import ffi
from ._results import Array


def numeric(name: str, value: ArrayLike, dimensions: tuple[int, ...]) -> Array:
    """The value as an array of numbers, with one of these numbers of dimensions."""
    if hasattr(value, "toarray"):
        raise TypeError(f"{name} must be dense; pass {name}.toarray()")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array") from error
    working_type(name, array.dtype)
    if array.ndim not in dimensions:
        wanted = " or ".join(map(str, dimensions))
        raise ValueError(f"{name} has the shape {array.shape}, but must have {wanted} dimensions")
    return array


def real_numbers(name: str, value: ArrayLike, dimensions: tuple[int, ...]) -> Array:
    array = numeric(name, value, dimensions)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not {array.dtype}")
    return np.array(array, np.float64, order="C")


def whole_number(name: str, value: int, least: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return min(number, 2**63)


def working_type(name: str, dtype: DTypeLike) -> np.dtype[Any]:
    """The one of the library's four types that holds this one."""
    given = np.dtype(dtype)
    if given.kind in "biu":
        return np.dtype(np.float64)
    if given.char not in "efdFD":
        raise TypeError(f"{name} has the type {given}, not float32, float64, complex64 or complex128")
    return np.result_type(given, np.float32)


class Space:
    """Vectors of one length and type. A field is a row, which for real numbers has an even length."""

    def __init__(self, n: int, dtype: DTypeLike) -> None:
        self.n = n
        self.dtype = np.dtype(dtype)
        self.is_real = self.dtype.kind == "f"
        self.is_single = self.dtype.char in "fF"
        self.length = n + n % 2 if self.is_real else n

    def in_single(self) -> "Space":
        return Space(self.n, np.float32 if self.is_real else np.complex64)

    def zeros(self, *shape: int) -> Array:
        return np.zeros((*shape, self.length), self.dtype)

    def fields(self, columns: Array) -> Array:
        """The columns of a matrix as fields that are only read. They are copied only if need be."""
        rows = columns.T
        if self.length == self.n:
            return np.require(rows, self.dtype, ["C_CONTIGUOUS", "ALIGNED"])
        padded = self.zeros(len(rows))
        padded[:, : self.n] = rows
        return padded

    def columns(self, fields: Array) -> Array:
        return np.swapaxes(fields[..., : self.n], -1, -2)

    def view(self, address: Any) -> Array:
        """One of the library's work fields."""
        return np.frombuffer(ffi.buffer(address, self.length * self.dtype.itemsize), self.dtype)


def addresses(fields: Array) -> Any:
    """Of the rows of a C-contiguous array, which must outlive them."""
    step = fields.shape[-1] * fields.itemsize
    starts = range(fields.ctypes.data, fields.ctypes.data + fields.nbytes, step)
    return ffi.new("void *[]", [ffi.cast("void *", start) for start in starts])


def doubles(values: Array) -> Any:
    return ffi.new("double[]", values.ravel().tolist())
