"""The option symbol formats of venues and vendors."""

from typing import Literal, NamedTuple

Venue = Literal["us", "crypto", "other"]


class SymbolFormat(NamedTuple):
    """One way of writing an option symbol, with an example."""

    example: str
    pattern: str
    """A regex with the groups root, year, month (a number or a name), day, right and strike.

    One `letter` may stand for the month and the right: A to L for calls, M to X for puts. A `weekly` mark is added to
    the root.
    """
    venue: Venue
    strike_divisor: int = 1


_ROOT = r"(?P<root>[A-Z][A-Z0-9.]{0,5}?)"
_YEAR, _MONTH, _DAY = r"(?P<year>[0-9]{2})", r"(?P<month>[0-9]{2})", r"(?P<day>[0-9]{2})"
_YMD = _YEAR + _MONTH + _DAY
_RIGHT = r"(?P<right>[CP])"
_STRIKE = r"(?P<strike>[0-9]{1,7}(?:\.[0-9]{1,6})?)"
_COIN_STRIKE = r"(?P<strike>[0-9]{1,9}(?:[D.][0-9]+)?)"
_TERMINAL = rf"(?P<month>[0-9]{{1,2}})/(?P<day>[0-9]{{1,2}})/{_YEAR} {_RIGHT}{_STRIKE}(?: EQUITY| INDEX)?"

SYMBOL_FORMATS = (
    # The OCC's, with Polygon's prefix or CBOE's letter for the exchange.
    SymbolFormat(
        "SPY260618C00470000", rf"(?:O:|\.)?{_ROOT} *{_YMD}{_RIGHT}(?P<strike>[0-9]{{8}})(?:-[A-Z0-9])?", "us", 1000
    ),
    # CBOE before 2014.
    SymbolFormat(
        "26 Jun 470.00 (SPY2618F470-E)",
        rf".{{0,40}}\((?P<root>[A-Z]{{1,6}}[0-9]?){_YEAR}{_DAY}(?P<letter>[A-X]){_STRIKE}(?:-[A-Z0-9])?\)",
        "us",
    ),
    SymbolFormat("SPY2618F470", rf"(?P<root>[A-Z]{{1,6}}){_YEAR}{_DAY}(?P<letter>[A-X]){_STRIKE}(?:-[A-Z0-9])?", "us"),
    # OptionMetrics.
    SymbolFormat("SPY 260618C470000", rf"{_ROOT} {_YMD}{_RIGHT}(?P<strike>[0-9]{{3,7}})", "us", 1000),
    # thinkorswim and Fidelity.
    SymbolFormat(".SPY260618C470", rf"[.-]{_ROOT}{_YMD}{_RIGHT}{_STRIKE}", "us"),
    # TD Ameritrade, and Schwab after it.
    SymbolFormat("SPY_061826C470", rf"{_ROOT}_{_MONTH}{_DAY}{_YEAR}{_RIGHT}{_STRIKE}", "us"),
    SymbolFormat("SPY 06/18/2026 470.00 C", rf"{_ROOT} {_MONTH}/{_DAY}/20{_YEAR} {_STRIKE} {_RIGHT}", "us"),
    # Barchart.
    SymbolFormat("SPY|20260618|470.00C", rf"\$?{_ROOT}\|20{_YMD}\|{_STRIKE}(?P<weekly>W?){_RIGHT}", "us"),
    # Bloomberg, which leaves out the country where it is the US.
    SymbolFormat("SPY US 6/18/26 C470 Equity", rf"{_ROOT}(?: US)? {_TERMINAL}", "us"),
    SymbolFormat("SPY GR 6/18/26 C470 Equity", rf"(?P<root>[A-Z0-9]{{1,8}})(?: [A-Z]{{2}})? {_TERMINAL}", "other"),
    # Deribit and Bybit.
    SymbolFormat(
        "BTC-18JUN26-470-C",
        rf"(?P<root>[A-Z]{{2,6}}(?:_[A-Z]{{3,4}})?)-(?P<day>[0-9]{{1,2}})(?P<month>[A-Z]{{3}}){_YEAR}"
        rf"-{_COIN_STRIKE}-{_RIGHT}(?:-USDT)?",
        "crypto",
    ),
    # OKX and Binance.
    SymbolFormat("BTC-USD-260618-470-C", rf"(?P<root>[A-Z]{{2,6}})(?:-USD)?-{_YMD}-{_COIN_STRIKE}-{_RIGHT}", "crypto"),
)
