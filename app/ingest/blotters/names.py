"""The recognised names of a blotter's columns and products."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, get_args

from app.ingest.known.brokers import ACTIONS
from app.ingest.known.names import NAMES
from app.ingest.tables.headers import IGNORE, Meaning, Vocabulary, folded, key_of, words
from app.schemas.instruments.catalogue import InstrumentIn
from engine.errors import Invalid

FIELDS: dict[str, frozenset[str]] = {
    get_args(kind.model_fields["type"].annotation)[0]: frozenset(kind.model_fields)
    for kind in get_args(get_args(InstrumentIn)[0])
}
"""The field names of each instrument type. Any of them can head a column."""
POSITION_FIELDS = ("model", "method", "paths")
HOLDINGS = ("asset", "future", "cash")

_NAMES: dict[str, tuple[str, ...]] = {
    "id": (r"(?:trade|position|deal|ticket|pos)?(?:id|ref|reference|no|nr|num|number)", r"trade|deal|ticket"),
    "underlying": (*NAMES["underlying"], r"underlier|und|ul|index|cross|ccypair|basiswert|sousjacent|subyacente"),
    "symbol": (
        *NAMES["symbol"],
        r"financialinstrument|symbolcusip|tradingsymbol|contractdesc|(?:security)?description|product",
        r"name",
    ),
    "expiry": NAMES["expiry"],
    "strike": NAMES["strike"],
    "quantity": (
        r"(?:filled|executed)(?:quantity|qty)|(?:quantity|qty)(?:filled|executed)|filled",
        r"(?:net|open|signed)?(?:quantity|qty|position|pos|contracts|lots)|qtyquantity|(?:no|number)ofcontracts",
        r"size|units|shares|holding|anzahl|menge|stuck|quantite|cantidad|数量",
    ),
    "long_quantity": (r"long(?:quantity|qty)",),
    "short_quantity": (r"short(?:quantity|qty)",),
    "notional_currency": (r"(?:notional|nominal|amount|face|dealt)(?:currency|ccy|cur)",),
    "notional": (r"(?:base|foreign|ccy1)?(?:notional|nominal)(?:amount)?|face(?:amount)?", r"amount"),
    "multiplier": (r"(?:contract)?(?:multiplier|mult)|(?:contract|lot)size|pointvalue",),
    "words": (
        r"(?:option|opt|product|instrument|trade|contract|security|sec|barrier|asset)?(?:type|typ|kind|class|style)",
        r"right|optionright|putcall|callput|cp|pc|cpflag|callorput|putorcall|product|instrument|flag",
        r"assetcategory|subtype|transcode|transaction(?:type|code|subcode)?|activity(?:type)?|investmenttype",
        r"side|buysell|bs|direction|longshort|ls|action|exercise(?:style|type)?|sens|position",
    ),
    "barrier": (r"barrier(?:level|price)?|(?:knock(?:out|in)|ko|ki)(?:level|barrier)|trigger",),
    "lower": (r"(?:lower|low|down)barrier|lower(?:level)?",),
    "upper": (r"(?:upper|high|up)barrier|upper(?:level)?",),
    "monitoring": (r"(?:barrier)?(?:monitoring|observation)(?:frequency)?",),
    "start": (r"start(?:date)?|effectivedate",),
    "trade_date": (
        r"(?:trade|deal|open|booking|activity|transaction|run|purchase)date|traded(?:on)?|dateacquired",
        r"(?:exec|filled)time",
        r"date(?:time)?",
    ),
    "report_date": (r"(?:report|statement|valuation|position|cob)date|asof(?:date)?",),
    "cost_price": (
        r"(?:avg|average)(?:entry|open|trade|fill|buy|cost)?price(?:usd)?|averagecostbasis|cost(?:basis)?(?:price|pershare)",
        r"(?:trade|t|entry|open|fill|purchase|exec|execution|buy)price|pricepaid|(?:avg|average|unit)cost|avg|costshare",
    ),
    "cost": (r"(?:total)?cost(?:basis)?(?:total|money)?|bookvalue",),
    "price": (r"price|shareprice",),
    "mark": (
        r"(?:mark|market|mkt|current|mid)(?:price)?",
        r"(?:last|close|closing|settlement)(?:price|trade)?|ltp|cprice",
    ),
    "value": (r"(?:market|mkt|mark|close|current|position|ending|total)val(?:ue)?|mktvalmarketvalue", r"value"),
    "amount": (r"(?:net)?(?:amount|proceeds|cash)|trademoney",),
    "fees": (r"(?:ib)?(?:fees?|comm|commissions?)(?:and)?(?:fees?|comm|commissions?)?",),
    "underlying_price": (r"(?:underlying|und|index|stock|spot)(?:last|mark)?price|spot",),
    "currency": (r"currency(?:primary)?|ccy",),
    "account": (r"(?:client)?(?:account|acct)(?:number|no|id)?", r"accountname"),
    "codes": (r"openclose(?:indicator)?|pos(?:ition)?effect", r"code|notes(?:codes)?"),
    "status": (r"(?:order|trade|deal)?(?:status|state)",),
    "detail": (r"datadiscriminator|levelofdetail",),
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
    r"buy|b|bot|bought|long|l|bto|btc|purchase|kauf|achat": {"side": "buy"},
    r"sell|s|sld|sold|short|sto|stc|written|sale|verkauf|vente": {"side": "sell"},
    r"european|euro?|e": {"exercise": "european"},
    r"american|amer|am|a": {"exercise": "american"},
    r"bermudan?": {"exercise": "bermudan"},
    r"binary|digi|cashornothing": {"type": "digital"},
    r"assetornothing": {"type": "digital", "pays": "asset"},
    r"fwd|outright": {"type": "forward"},
    r"varswap": {"type": "variance_swap"},
    r"(?:futures?options?|optionsonfutures|fop)": {"holding": "option_on_a_future"},
    r"(?:(?:us|equity|stock|index|equityandindex|fx)?options?|opt|optn)": {"holding": "option"},
    r"stocks?|stk|shares?|etfs?|spot|cfds?|adr|common|(?:mutual)?funds?|crypto|asset": {"holding": "asset"},
    r"futures?|fut|perpetual": {"holding": "future"},
    r"bonds?|fixedincome|treasur(?:y|ies)(?:bills?)?|bills?": {"holding": "bond"},
    r"war|warrants?": {"holding": "warrant"},
    r"cash|forex": {"account_type": "cash"},
    r"moneymarket(?:fund)?|mmf": {"holding": "cash"},
    **{key_of(name): {"type": name} for name in FIELDS if name not in ("vanilla", "european", *HOLDINGS)},
    r"vanilla|plain|otc|listed|fx|equity|equities|index|to|open|close|us|and|margin|zero|trade|receive|deliver": {},
    r"nrml|normal|mis|cnc": {},
}
"""The terms that each phrase implies, matched without case, spaces or punctuation.

A `holding` is the broad kind of a position. "Cash" may be that, or only the type of the account that holds it.
"""
PER_YEAR = {"daily": 365.0, "weekly": 52.0, "monthly": 12.0, "quarterly": 4.0}
SIZES = {"k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "mio": 1e6, "bn": 1e9}


_PHRASES = [(re.compile(pattern), terms) for pattern, terms in PHRASES.items()]
_ACTIONS = [(re.compile(pattern), terms) for pattern, terms in ACTIONS.items()]
_LONGEST_PHRASE = 4  # words


def said_by(text: str) -> dict[str, str] | None:
    """Parse a cell such as "Up-and-Out Call" or "Sell to Open". None if a word is unknown or two words conflict."""
    left, said = words(text), dict[str, str]()
    if action := next((terms for form, terms in _ACTIONS if form.fullmatch(" ".join(left))), None):
        return action
    while left:
        for size in range(min(len(left), _LONGEST_PHRASE), 0, -1):
            phrase = "".join(left[:size])
            if (terms := next((terms for form, terms in _PHRASES if form.fullmatch(phrase)), None)) is not None:
                break
        else:
            return None
        if any(said.setdefault(name, value) != value for name, value in terms.items()):
            return None
        left = left[size:]
    return said


@dataclass(frozen=True)
class BlotterVocabulary(Vocabulary):
    """Maps a blotter's headers to their meanings, with the caller's `columns` taking precedence."""

    is_of_positions: ClassVar[bool] = True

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
