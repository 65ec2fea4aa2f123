"""An array's bytes, with those of the same weight together."""

import numpy as np
from numpy.typing import NDArray

from engine.numerics.arrays import vector
from engine.numerics.jit import kernel


def byte_planes(values: np.ndarray) -> NDArray[np.uint8]:
    """A row for the first byte of each item, then one for the second, and so on."""
    items = vector(values, values.dtype)
    if items.itemsize == 8:
        return _of_words(items.view(np.uint64))
    return items.view(np.uint8).reshape(-1, items.itemsize).T.copy()


@kernel("u1[:, ::1](u8[::1])")
def _of_words(words: NDArray[np.uint64]) -> NDArray[np.uint8]:
    """Several times as fast as a transpose. numba's processors are all little-endian."""
    planes = np.empty((8, words.size), np.uint8)
    for byte in range(8):
        plane, shift = planes[byte], np.uint64(8 * byte)
        for i in range(words.size):
            plane[i] = np.uint8(words[i] >> shift)
    return planes
