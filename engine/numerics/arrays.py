"""Array types, and the one layout that compiled kernels accept."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
OneOrMany = TypeVar("OneOrMany", float, Floats)


def vector(values: ArrayLike, dtype: Any = np.float64) -> NDArray[Any]:
    """The values as a flat, contiguous, writable array; copied only where they are not one."""
    array = np.ascontiguousarray(values, dtype).ravel()
    return array if array.flags.writeable else array.copy()


def columns(*values: ArrayLike) -> list[Floats]:
    """Vectors of one length, a scalar standing for a whole column."""
    size = np.broadcast_shapes((1,), *map(np.shape, values))
    return [vector(value if np.shape(value) == size else np.broadcast_to(value, size)) for value in values]
