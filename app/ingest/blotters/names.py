"""The recognised names of a blotter's columns and products."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import get_args

from app.ingest.known.names import NAMES
from app.ingest.tables.headers import IGNORE, Meaning, Vocabulary, folded, key_of
from app.schemas.instruments.catalogue import InstrumentIn
from engine.errors import Invalid

FIELDS: dict[str, frozenset[str]] = {
    get_args(kind.model_fields["type"].annotation)[0]: frozenset(kind.model_fields)
    for kind in get_args(get_args(InstrumentIn)[0])
}
"""The field names of each instrument type. Any of them can head a column."""
POSITION_FIELDS = ("model", "method", "paths", "currency")

_NAMES: dict[str, tuple[str, ...]] = {
    "id": (r"(?:trade|position|deal|ticket|pos)?(?:id|ref|reference|no|nr|num|number)", r"trade|deal|ticket"),
    "underlying": (*NAMES["underlying"], r"underlier|und|ul|index|cross|ccypair|basiswert|sousjacent|subyacente"),
    "symbol": (*NAMES["symbol"], r"description|product"),
    "expiry": NAMES["expiry"],
    "strike": NAMES["strike"],
    "quantity": (
        r"(?:net|open|signed)?(?:quantity|qty|position|pos|contracts|lots)",
        r"size|units|holding|anzahl|menge|stuck|quantite|cantidad|数量",
    ),
    "notional": (r"(?:base|foreign|ccy1)?(?:notional|nominal)(?:amount)?|face(?:amount)?", r"amount"),
    "multiplier": (r"(?:contract)?(?:multiplier|mult)|(?:contract|lot)size|pointvalue",),
    "words": (
        r"(?:option|opt|product|instrument|trade|contract|security|sec|barrier|asset)?(?:type|typ|kind|class|style)",
        r"right|optionright|putcall|callput|cp|pc|cpflag|callorput|putorcall|product|instrument|flag",
        r"side|buysell|bs|direction|longshort|ls|action|exercise(?:style|type)?|sens|position",
    ),
    "barrier": (r"barrier(?:level|price)?|(?:knock(?:out|in)|ko|ki)(?:level|barrier)|trigger",),
    "lower": (r"(?:lower|low|down)barrier|lower(?:level)?",),
    "upper": (r"(?:upper|high|up)barrier|upper(?:level)?",),
    "monitoring": (r"(?:barrier)?(?:monitoring|observation)(?:frequency)?",),
    "start": (r"start(?:date)?|effectivedate",),
    "trade_date": (r"(?:trade|deal|open|booking)date|traded(?:on)?",),
}
"""Header patterns, in the form of `known.names`. A `words` column may give the product, right, side or exercise."""
_SAID_IN_WORDS = ("type", "right", "kind", "exercise", "side")
_OWN_NAMES = sorted({*POSITION_FIELDS}.union(*FIELDS.values()) - {*_NAMES, *_SAID_IN_WORDS})
_PATTERNS = {name: list(map(re.compile, patterns)) for name, patterns in _NAMES.items()} | {
    name: [re.compile(key_of(name))] for name in _OWN_NAMES
}

_BARRIERS = {
    f"{way}_and_{end}": rf"{way}(?:and|n)?(?:knock)?{end}|{way[0]}a?{end[0]}"
    for way in ("up", "down")
    for end in ("out", "in")
} | {"double_out": r"double(?:knock)?out|dko", "double_in": r"double(?:knock)?in|dki"}
PHRASES: dict[str, dict[str, str]] = {
    **{pattern: {"type": "barrier", "kind": kind} for kind, pattern in _BARRIERS.items()},
    r"(?:double)?onetouch|d?ot": {"type": "touch", "kind": "one_touch"},
    r"(?:double)?notouch|d?nt": {"type": "touch", "kind": "no_touch"},
    r"calls?|c|ce": {"right": "call"},
    r"puts?|p|pe": {"right": "put"},
    r"buy|b|bot|bought|long|l|bto|btc|kauf|achat": {"side": "buy"},
    r"sell|s|sld|sold|short|sto|stc|written|verkauf|vente": {"side": "sell"},
    r"european|euro?|e": {"exercise": "european"},
    r"american|amer|am|a": {"exercise": "american"},
    r"bermudan?": {"exercise": "bermudan"},
    r"binary|digi|cashornothing": {"type": "digital"},
    r"assetornothing": {"type": "digital", "pays": "asset"},
    r"fwd|outright": {"type": "forward"},
    r"varswap": {"type": "variance_swap"},
    r"stocks?|stk|shares?|etf|spot|cash|futures?|fut|perpetual|bond": {"type": "holding"},
    **{key_of(name): {"type": name} for name in FIELDS if name not in ("vanilla", "european")},
    r"vanilla|plain|options?|opt|fop|otc|listed|fx|equity|index|to|open|close": {},
}
"""The terms that each phrase implies, matched without case, spaces or punctuation.

A `holding` is a position, such as shares or cash, that the service does not price.
"""
PER_YEAR = {"daily": 365.0, "weekly": 52.0, "monthly": 12.0, "quarterly": 4.0}
SIZES = {"k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "mio": 1e6, "bn": 1e9}


@dataclass(frozen=True)
class BlotterVocabulary(Vocabulary):
    """Maps a blotter's headers to their meanings, with the caller's `columns` taking precedence."""

    @classmethod
    def parse(cls, text: str | None) -> "BlotterVocabulary":
        named: dict[str, Meaning] = {}
        for pair in () if text is None else re.split(r",(?=\s*\w+\s*:)", text):
            name, colon, header = (part.strip() for part in pair.partition(":"))
            meaning = "words" if name.lower() in _SAID_IN_WORDS else name.lower()
            if not (colon and header and (meaning in _PATTERNS or meaning == IGNORE)):
                known = ", ".join([*(each for each in _PATTERNS if each != "words"), *_SAID_IN_WORDS, IGNORE])
                raise Invalid(
                    f"{pair[:40]!r} is not a pair such as quantity:Size. The meanings are: {known}", "columns"
                )
            if named.setdefault(folded(header), Meaning(meaning, -1, None)).name != meaning:
                raise Invalid(f"{header[:40]!r} is given two meanings", "columns")
        return cls(tuple(named.items()))

    def meanings(self, header: str) -> tuple[Meaning, ...]:
        given = self.given(header)
        return (given,) if given else _known_meanings(key_of(header))


@lru_cache(maxsize=4096)
def _known_meanings(key: str) -> tuple[Meaning, ...]:
    return tuple(
        Meaning(name, rank, None)
        for name, patterns in _PATTERNS.items()
        for rank, pattern in enumerate(patterns)
        if pattern.fullmatch(key)
    )
