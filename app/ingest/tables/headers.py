"""Works out what a column means from its header."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Literal, NamedTuple

from app.ingest.known.history_names import HISTORY_NAMES
from app.ingest.known.names import CALLS, FILLERS, NAMES, PUTS
from engine.errors import Invalid

Side = Literal["call", "put"]

SIGNS: dict[Side | None, int] = {"call": 1, "put": -1, None: 0}
QUOTED = ("bid", "ask", "bid_vol", "ask_vol", "price", "last", "vol")
SIDED = ("symbol", *QUOTED, "delta", "strike")
"""The meanings for which calls and puts may have separate columns."""
IGNORE = "ignore"

_PATTERNS = {meaning: [re.compile(pattern) for pattern in patterns] for meaning, patterns in NAMES.items()}
_SIDES: dict[str, Side] = {**dict.fromkeys(CALLS, "call"), **dict.fromkeys(PUTS, "put")}
_LONGEST = 100
_REPEAT_MARK = re.compile(r"(?<=[^\W0-9])\.[0-9]$")
_BRACKETED = re.compile(r"\((?!\s*(?:days|months|years|call|put))[^)]*\)", re.IGNORECASE)
_NAMED_RANK = -1
"""The rank of a meaning that the caller gave, ahead of any recognised name."""
_LOOSE_RANK = 10
"""The rank added for a name matched only without its filler words, to put it behind any exact match."""
_LOOSELY_NAMED = ("expiry", "strike", "right", "bid", "ask", "last", "vol")
_LETTER_THEN_QUOTE = re.compile(r"[cp](?:bid|ask|mid|last|opra)")
_FX_QUOTE = re.compile(r"(?:rr|bf|ms|ss|call|put)[0-9]{1,2}")


class Meaning(NamedTuple):
    """One thing that a column could be, with its rank (lower is better) and its side, if only for calls or puts."""

    name: str
    rank: int
    side: Side | None


@dataclass(frozen=True)
class Vocabulary:
    """Maps headers to meanings: first those that the caller gave in `columns`, then the known names."""

    named: tuple[tuple[str, Meaning], ...] = ()
    is_of_positions: ClassVar[bool] = False
    """Whether these are the headers of a blotter, and not of quotes."""

    @classmethod
    def parse(cls, text: str | None) -> "Vocabulary":
        """Parse comma-separated `meaning:header` pairs. A comma that no meaning follows is part of a header."""
        named: dict[str, Meaning] = {}
        for pair in () if text is None else re.split(r",(?=\s*\w+\s*:)", text):
            name, colon, header = (part.strip() for part in pair.partition(":"))
            if not (colon and header):
                raise Invalid(f"{pair[:40]!r} is not a pair such as strike:K1", "columns")
            if named.setdefault(folded(header), meaning := _named_meaning(name.lower())) != meaning:
                raise Invalid(f"{header[:40]!r} is given two meanings", "columns")
        return cls(tuple(named.items()))

    def parted(self) -> tuple["Vocabulary", "Vocabulary"]:
        """The caller's meanings for tables of quotes, and those for files of past prices and of dividends."""
        of_quotes = tuple(pair for pair in self.named if pair[1].name not in HISTORY_NAMES)
        return Vocabulary(of_quotes), Vocabulary(tuple(pair for pair in self.named if pair not in of_quotes))

    def given(self, header: str) -> Meaning | None:
        """The meaning that the caller gave this header, or None."""
        return next((meaning for name, meaning in self.named if name == folded(header)), None)

    def meanings(self, header: str) -> tuple[Meaning, ...]:
        """Everything that a column of this name could be; its content settles the rest."""
        given = self.given(header) or self.given(_REPEAT_MARK.sub("", header[:_LONGEST])) if self.named else None
        return (given,) if given else _known_meanings(header[:_LONGEST])

    def names_in(self, row: Iterable[str]) -> set[str]:
        """The names of all the meanings that a row's cells could have."""
        return {meaning.name for cell in row for meaning in self.meanings(cell)}


def _named_meaning(name: str) -> Meaning:
    prefix, _, rest = name.partition("_")
    if prefix in ("call", "put") and rest in SIDED:
        return Meaning(rest, _NAMED_RANK, _SIDES[prefix])
    if name in NAMES or name in HISTORY_NAMES or name == IGNORE or _FX_QUOTE.fullmatch(name):
        return Meaning(name, _NAMED_RANK, None)
    known = ", ".join([*NAMES, *HISTORY_NAMES, IGNORE])
    raise Invalid(f"{name[:40]!r} is not a meaning. They are: {known}; and such as call_bid or rr25", "columns")


def folded(header: str) -> str:
    """A header with case, spacing and Unicode normalised, for comparison with one that the caller typed."""
    return " ".join(unicodedata.normalize("NFKC", header[:_LONGEST]).casefold().split())


def words(text: str) -> list[str]:
    """Split text into lower-case words, dropping accents, a unit in brackets and the .1 that marks a repeated name."""
    text = _BRACKETED.sub("", _REPEAT_MARK.sub("", text[:_LONGEST])).lower()
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return re.findall(r"[^\W_]+", text)


def key_of(header: str) -> str:
    """A header's words run together, which is the form that the name patterns match."""
    return "".join(words(header))


def side_of(text: str) -> Side | None:
    """The side that a text such as "C" or "Puts" stands for, or None."""
    return _SIDES.get(text.lower())


def sides_named(texts: Iterable[str]) -> list[Side]:
    """The sides, call or put, that are spelt out in the texts, in order."""
    spelt = (word for text in texts for word in words(text) if len(word) > 2 or not word.isascii())
    return [side for word in spelt if (side := side_of(word))]


@lru_cache(maxsize=8192)
def _known_meanings(header: str) -> tuple[Meaning, ...]:
    parts = words(header)
    latin = [part for part in parts if part.isascii()]  # a header in two languages
    return _meanings_of(parts) or _meanings_of(latin) or _loose_meanings(latin)


def _loose_meanings(parts: list[str]) -> tuple[Meaning, ...]:
    found = _meanings_of([part for part in parts if part not in FILLERS])
    return tuple(each._replace(rank=_LOOSE_RANK + each.rank) for each in found if each.name in _LOOSELY_NAMED)


def _meanings_of(parts: list[str]) -> tuple[Meaning, ...]:
    whole = "".join(parts).removesuffix("pct")
    if found := _matches(whole, _SIDES.get(whole)):
        return tuple(found)
    if _LETTER_THEN_QUOTE.match(whole):  # cBidPx
        parts = [whole[0], whole[1:]]
    for label, side in _SIDES.items():
        if len(label) > 2 or not label.isascii() or label in (*parts[:1], *parts[-1:]):
            for rest in sorted({whole.removeprefix(label), whole.removesuffix(label)} - {whole}):
                found += [meaning for meaning in _matches(rest, side) if meaning.name in SIDED]
    return tuple(found)


def _matches(key: str, side: Side | None) -> list[Meaning]:
    return [
        Meaning(name, rank, side)
        for name, patterns in _PATTERNS.items()
        for rank, pattern in enumerate(patterns)
        if pattern.fullmatch(key)
    ]
