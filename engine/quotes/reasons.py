"""Why each quote is not in use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from engine.numerics.arrays import Bools, Ints

IN_USE = ""
EXPIRED = "expired"
IN_THE_MONEY = "in the money; the out-of-the-money side is used"
UNDER_THE_FLOOR = "the strike or the price is beyond what the dividends still to come allow"
LOW_BID = "bid at or below intrinsic value"


@dataclass(frozen=True, eq=False)
class Reasons:
    """The reason why each quote is or is not in use, stored as indices into a few distinct texts."""

    codes: NDArray[np.int32]
    texts: tuple[str, ...]

    @classmethod
    def of(cls, column: Sequence[str]) -> "Reasons":
        """Encode a column with one text a row."""
        places = {text: place for place, text in enumerate(dict.fromkeys(column))}
        return cls(np.fromiter(map(places.__getitem__, column), np.int32, len(column)), tuple(places))

    @classmethod
    def alike(cls, text: str, count: int) -> "Reasons":
        """A column of `count` rows that all have the same text."""
        return cls(np.zeros(count, np.int32), (text,))

    def are(self, *texts: str) -> Bools:
        """Whether each row's reason is one of `texts`."""
        return np.array([text in texts for text in self.texts], bool).take(self.codes)

    def take(self, rows: Ints) -> "Reasons":
        """The reasons of the selected rows."""
        return Reasons(self.codes[rows], self.texts)

    def followed_by(self, others: "Reasons") -> "Reasons":
        """A copy with the rows of `others` appended."""
        texts = tuple(dict.fromkeys(self.texts + others.texts))
        places = {text: place for place, text in enumerate(texts)}
        renumbered = np.array([places[text] for text in others.texts], np.int32).take(others.codes)
        return Reasons(np.concatenate([self.codes, renumbered]), texts)

    def given(self, rows_by_text: Mapping[str, Bools | Ints]) -> "Reasons":
        """A copy with new texts for the selected rows. A row selected more than once gets its first text."""
        codes, texts = self.codes.copy(), tuple(dict.fromkeys((*self.texts, *rows_by_text)))
        for text, rows in reversed(list(rows_by_text.items())):
            codes[rows] = texts.index(text)
        return Reasons(codes, texts)

    def tolist(self) -> list[str]:
        """The text of each row."""
        return list(map(self.texts.__getitem__, self.codes.tolist()))
