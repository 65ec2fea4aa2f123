"""What a column means, from its name."""

import re
from typing import Literal, NamedTuple

Side = Literal["call", "put"]

_VOL = r"(?:iv|ivol|(?:imp|impl|implied)(?:vol|volatility)|volatility|sigma)"
# For each meaning, its names without case, spaces or punctuation. Earlier patterns are preferred.
_NAMES: dict[str, tuple[str, ...]] = {
    "symbol": (
        r"(?:contract|option|occ|instrument)(?:symbol|name|ticker|id|root)?",
        r"symbol|ticker|security|calls?|puts?",
    ),
    "name": (
        r"root",
        r"underlying(?:symbol|ticker)?|under|symbol|ticker|pair|ccypair|currencypair|asset",
        r"underlyingname|basecurrency",
    ),
    "expiry": (
        r"(?:exp|expir|expiry|expiration|maturity|ex)(?:date|dt|datetime|timestamp)",
        r"exp|expiry|expiries|expiration|expires|maturity|maturities",
        r"tenor|term",
    ),
    "years": (
        r"t|tau|ttm|tte|texp|time|years|yearfrac|(?:time|years)to(?:maturity|expiry|expiration)|(?:maturity|expiry|t)(?:in)?years",
    ),
    "days": (r"dte|days|daysto(?:maturity|expiry|expiration)|(?:maturity|expiry)(?:in)?days",),
    "strike": (r"strikes?|strikeprice|strikepr|exerciseprice|k",),
    "moneyness": (r"moneyness|forwardmoneyness|koverf|kf",),
    "right": (r"(?:option|opt)(?:type|typ|right)|right|putcall|callput|cp|pc|cpflag", r"type|kind|flag|side"),
    "bid": (r"(?:best)?bid(?:price|px|eod)?",),
    "ask": (r"(?:best)?(?:ask|offer)(?:price|px|eod)?",),
    "bid_vol": (rf"bid(?:{_VOL}|vol)|(?:{_VOL}|vol)bid",),
    "ask_vol": (rf"ask(?:{_VOL}|vol)|(?:{_VOL}|vol)ask",),
    "price": (
        r"(?:mid|mark)(?:price|px|point)?",
        r"(?:option|market)?price|premium|settle(?:ment)?(?:price|pr)?",
        r"calls?|puts?",
    ),
    "last": (r"last(?:price|sale|trade)?|ltp|close(?:price)?",),
    "vol": (rf"(?:mid|mark)?{_VOL}(?:mid)?|(?:mid|mark)vol", r"vols?"),
    "as_of": (
        r"(?:quote|trade|trading|valuation|snapshot|data|act|spot|pricing|business)(?:date|datetime|time|timestamp)|asof(?:date)?",
        r"date|timestamp|datetime|day",
    ),
    "spot": (
        r"spot(?:price|rate|ref)?|indexprice|s|s0|stockprice",
        r"(?:underlying|under|und|activeunderlying)(?:price|last|value|close|mid|px)|underlying",
    ),
    "forward": (r"(?:impl|implied)?(?:fwd|forward)(?:price)?|f|futures?price|outright",),
    "rate": (r"r|rate|rf|riskfree(?:rate)?|interestrate|zerorate|domestic(?:rate)?|ratedomestic|rd",),
    "yield": (r"q|div(?:idend)?yield|foreign(?:rate)?|rateforeign",),
    "exercise": (r"exercise(?:style|type)?|style",),
    "atm": (r"atm(?:vol|f|iv|mid)?|dns",),
}
_PATTERNS = {meaning: [re.compile(pattern) for pattern in patterns] for meaning, patterns in _NAMES.items()}
_SIDES: dict[str, Side] = {
    "call": "call",
    "calls": "call",
    "c": "call",
    "ce": "call",
    "put": "put",
    "puts": "put",
    "p": "put",
    "pe": "put",
}
SIDED = ("symbol", "bid", "ask", "bid_vol", "ask_vol", "price", "last", "vol")


class Meaning(NamedTuple):
    name: str
    rank: int
    side: Side | None


def words(text: str) -> list[str]:
    """Lower-case words, without a unit in brackets or the .1 that marks a repeated name."""
    text = re.sub(r"(?<=[a-zA-Z])\.[0-9]$|\((?!\s*(?:days|years|call|put))[^)]*\)", "", text[:100], flags=re.IGNORECASE)
    return re.findall(r"[a-z0-9]+", text.lower())


def side_of(text: str) -> Side | None:
    return _SIDES.get(text.lower())


def meanings(header: str) -> list[Meaning]:
    """Everything that a column of this name could be; its content settles the rest."""
    parts = words(header)
    whole = "".join(parts).removesuffix("pct")
    found = _matches(whole, _SIDES.get(whole))
    if found:
        return found
    for label, side in _SIDES.items():
        if len(label) > 2 or label in (*parts[:1], *parts[-1:]):
            for rest in {whole.removeprefix(label), whole.removesuffix(label)} - {whole}:
                found += [each for each in _matches(rest, side) if each.name in SIDED]
    return found


def _matches(key: str, side: Side | None) -> list[Meaning]:
    return [
        Meaning(name, rank, side)
        for name, patterns in _PATTERNS.items()
        for rank, pattern in enumerate(patterns)
        if pattern.fullmatch(key)
    ]
