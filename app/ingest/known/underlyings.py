"""Well-known underlyings, and how their options are exercised and settled."""

import re
from functools import lru_cache

MORNING_ROOTS = ("SPX", "NDX", "RUT", "DJX", "VIX", "VIXW")
"""Roots whose options settle on the opening prices."""
US_EUROPEAN_INDICES = ("SPX", "NDX", "RUT", "DJX", "VIX", "XSP", "XEO", "XND", "MRUT")
_OTHER_NAMES = ("SP500", "S&P500", "S&P 500")
OTHER_INDICES = (
    *("NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "SENSEX"),
    *("DAX", "SX5E", "SX7E", "UKX", "SMI", "CAC", "AEX", "NKY", "HSI", "HSCEI", "KOSPI2"),
    *("NK225", "NK225E", "N225", "TOPIX"),
)
COINS = ("BTC", "ETH")
"""Cryptocurrencies. Their options are European, and often priced in the coin."""
US_FUNDS = (
    *("SPY", "QQQ", "IWM", "DIA", "VOO", "IVV", "EEM", "EFA", "FXI", "EWZ", "KWEB", "TLT", "IEF", "HYG", "LQD"),
    *("GLD", "SLV", "GDX", "USO", "UNG", "XLE", "XLF", "XLK", "XLU", "XLV", "XBI", "SMH", "KRE", "ARKK", "IBIT"),
    *("TQQQ", "SQQQ", "SOXL", "VXX", "UVXY"),
)
US_SHARES = (
    *("AAPL", "MSFT", "NVDA", "AMZN", "GOOG", "GOOGL", "META", "TSLA", "NFLX", "AMD", "INTC", "AVGO", "ORCL", "IBM"),
    *("CSCO", "QCOM", "ADBE", "CRM", "PLTR", "MSTR", "COIN", "UBER", "PYPL", "BABA", "GME", "JPM", "BAC", "WFC"),
    *("XOM", "CVX", "WMT", "COST", "DIS", "PFE", "JNJ", "UNH", "LLY", "NKE", "MCD", "SBUX"),
)
"""The most traded US shares. Options on others are known to be American by their symbols or the file's source."""

EUROPEAN = frozenset((*US_EUROPEAN_INDICES, *_OTHER_NAMES, *OTHER_INDICES, *COINS))
AMERICAN = frozenset((*US_FUNDS, *US_SHARES, "OEX"))
_ALSO_WORDS = {"COST", "COIN", "META", "DIS", "DIA"}
RECOGNISABLE = (EUROPEAN | AMERICAN) - _ALSO_WORDS - {*_OTHER_NAMES}
"""The underlyings that may be recognised from a word in a title or a file's name."""

_INDEX_OF_ROOT = {
    "SPXW": "SPX",
    "SPXPM": "SPX",
    "SPXQ": "SPX",
    "GSPC": "SPX",
    "NDXP": "NDX",
    "RUTW": "RUT",
    "RUTQ": "RUT",
    "VIXW": "VIX",
}
_COIN_FUTURE = re.compile(r"(?:SYN\.)?([A-Z]{2,6})-[0-9]{1,2}[A-Z]{3}[0-9]{2}")
_VENDOR_MARKS = re.compile(r"^(?:[$^._]|I:)+|\.X$|(?: US)? (?:INDEX|EQUITY|CURNCY)$|(?<=[A-Z])7$")


@lru_cache(maxsize=4096)
def underlying_of(root: str) -> str:
    """The underlying of an option root or a vendor's ticker.

    Weeklies, minis (a final 7) and a coin's futures map to their underlying. Other final digits mark another
    deliverable, and are kept.
    """
    if future := _COIN_FUTURE.fullmatch(root):
        return future[1]
    bare = _VENDOR_MARKS.sub("", root)
    return _INDEX_OF_ROOT.get(bare, bare)


def is_adjusted(root: str, underlying: str) -> bool:
    """Whether a root is the underlying's after a split or a merger, as AAPL1 is for AAPL."""
    return root[:-1] == underlying and root[-1:].isdigit()
