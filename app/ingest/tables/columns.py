"""Memory-efficient column types for long tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from app.ingest.formats.sheet import JOINT
from engine.numerics.arrays import Bools

Value = TypeVar("Value", covariant=True)
Other = TypeVar("Other")
Rows = NDArray[Any]
"""A selection of rows: a boolean mask, or row numbers."""


@dataclass(frozen=True, eq=False)
class Coded(Generic[Value]):
    """A dictionary-encoded column, so that each distinct value is processed once. Every value is in some row."""

    values: Sequence[Value]
    codes: NDArray[np.int32]

    @staticmethod
    def of(cells: Sequence[Other]) -> "Coded[Other]":
        """Encode a sequence of cells."""
        index = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        return Coded(list(index), np.fromiter(map(index.__getitem__, cells), np.int32, len(cells)))

    @staticmethod
    def constant(value: Other, size: int) -> "Coded[Other]":
        """A column with the same value in all `size` rows."""
        return Coded([value] if size else [], np.zeros(size, np.int32))

    @staticmethod
    def joined(parts: Iterable["Coded[Other]"]) -> "Coded[Other]":
        """Concatenate columns."""
        index: dict[Other, int] = {}
        codes = [np.zeros(0, np.int32)]
        for part in parts:
            renumbered = np.array([index.setdefault(value, len(index)) for value in part.values], np.int32)
            codes.append(renumbered[part.codes])
        return Coded(list(index), np.concatenate(codes))

    def map(self, change: Callable[[Value], Other]) -> "Coded[Other]":
        """The column with `change` applied to each distinct value."""
        changed = Coded.of([change(value) for value in self.values])
        return Coded(changed.values, changed.codes[self.codes])

    def array(self, measure: Callable[[Value], Any], kind: type = float) -> NDArray[Any]:
        """An array of dtype `kind` with `measure` of each row's value."""
        return np.array([measure(value) for value in self.values], kind)[self.codes]

    def where(self, test: Callable[[Value], object]) -> Bools:
        """Mask of the rows whose value passes `test`."""
        return np.array([bool(test(value)) for value in self.values], bool)[self.codes]

    def beside(self, other: "Coded[Other]") -> "Coded[tuple[Value, Other]]":
        """Zip this column with another, into a column of pairs."""
        width = len(other.values)
        if width == 1:
            return Coded([(value, other.values[0]) for value in self.values], self.codes)
        pairs, codes = np.unique(self.codes.astype(np.int64) * width + other.codes, return_inverse=True)
        values = [(self.values[pair // width], other.values[pair % width]) for pair in pairs.tolist()]
        return Coded(values, codes.astype(np.int32))

    def filled_down(self) -> "Coded[Value]":
        """The column with each None replaced by the value above it, as under merged cells."""
        if None not in self.values:
            return self
        rows = np.where(self.codes == self.values.index(None), 0, np.arange(len(self)))
        return self[np.maximum.accumulate(rows)]

    def tolist(self) -> list[Value]:
        """Each row's value, as a list."""
        return list(map(self.values.__getitem__, self.codes.tolist()))

    def at(self, row: int) -> Value:
        """The value in one row."""
        return self.values[self.codes[row]]

    def __getitem__(self, rows: Rows) -> "Coded[Value]":
        codes = self.codes[rows]
        if len(self.values) == 1 and codes.size:
            return Coded(self.values, codes)
        used = np.bincount(codes, minlength=len(self.values)) > 0
        return Coded(list(compress(self.values, used)), (np.cumsum(used, dtype=np.int32) - 1)[codes])

    def __len__(self) -> int:
        return self.codes.size


@dataclass(eq=False)
class TextColumn:
    """A column of cells as they were written, packed a few thousand to a string."""

    packs: list[str] = field(default_factory=list)

    def extend(self, cells: Sequence[str]) -> None:
        """Append cells, as one pack."""
        if cells:
            self.packs.append(JOINT.join(cells))

    def chunks(self) -> Iterator[list[str]]:
        """Iterate over the cells, one list for each pack."""
        return (pack.split(JOINT) for pack in self.packs)

    def coded(self) -> Coded[str]:
        """The column, dictionary-encoded."""
        return Coded.joined(map(Coded.of, self.chunks()))

    def holds(self, text: str) -> bool:
        """Whether any cell contains this text."""
        return any(text in pack for pack in self.packs)

    def distinct(self) -> Iterator[str]:
        """Iterate over the cells in order, without repeats within a pack."""
        return chain.from_iterable(map(dict.fromkeys, self.chunks()))

    def take(self, kept: Bools, fill_down: bool = False) -> "TextColumn":
        """A column of the kept rows. With `fill_down`, blanks first take the value above them."""
        taken = TextColumn()
        start = 0
        above = ""
        for cells in self.chunks():
            if fill_down:
                cells = [above := cell or above for cell in cells]
            taken.extend(list(compress(cells, kept[start : start + len(cells)].tolist())))
            start += len(cells)
        return taken

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self.chunks())
