"""Sorting rows that mostly come sorted."""

from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.numerics.arrays import Floats, Ints


class Grouping(NamedTuple):
    """Rows by their key, in rising order of key."""

    keys: Floats
    """The distinct keys."""
    firsts: Ints
    """The first row of each group."""
    places: Ints
    """The index of each row's group."""
    rows: list[Ints]
    """The rows of each group."""

    @classmethod
    def of(cls, keys: Floats) -> "Grouping":
        """Group rows by key, keeping their order within each group."""
        order, places = keys.argsort(kind="stable"), np.empty(keys.size, np.int64)
        opens = opens_a_run(keys[order])
        places[order] = opens.cumsum() - 1
        starts = opens.nonzero()[0]
        rows = [order[start:end] for start, end in pairwise([*starts.tolist(), keys.size])]
        return cls(keys[order[starts]], order[starts], places, rows)


def groups(keys: ArrayLike) -> list[Ints]:
    """The row numbers of each distinct key, in rising order of key."""
    return Grouping.of(np.asarray(keys)).rows


def order_by(first: Floats, then: Floats) -> Ints:
    """The order that sorts rows by `first` and then by `then`, as `lexsort` does. No key may be NaN.

    Complex numbers sort that way too, and in one pass if they are already in order.
    """
    keys = np.empty(first.size, complex)
    keys.real, keys.imag = first, then
    return keys.argsort(kind="stable")


def opens_a_run(*columns: np.ndarray) -> np.ndarray:
    """Whether each row differs in any column from the row before."""
    opens = np.zeros(columns[0].size, bool)
    opens[:1] = True
    for column in columns:
        opens[1:] |= column[1:] != column[:-1]
    return opens


def runs(keys: np.ndarray) -> list[slice]:
    """The stretches of rows that have one key."""
    return list(starmap(slice, pairwise([*opens_a_run(keys).nonzero()[0].tolist(), keys.size])))
