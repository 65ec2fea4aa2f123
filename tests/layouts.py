"""One small made-up market, written out in the layout of each kind of download."""

import math
from datetime import date

from engine.black.formula import forward_price

TODAY, EXPIRIES, STRIKES, SPOT = date(2026, 1, 15), (date(2026, 2, 20), date(2026, 6, 26)), range(900, 1101, 50), 1000.5
OPTIONS = [(expiry, strike) for expiry in EXPIRIES for strike in STRIKES]


def years(expiry):
    return (expiry - TODAY).days / 365


def forward(expiry):
    return SPOT * math.exp(0.02 * years(expiry))


def vol(strike):
    return round(0.25 - 0.2 * math.log(strike / 1000), 4)


def sides(expiry, strike, right, unit=1.0, digits=2):
    price = math.exp(-0.02 * years(expiry)) * forward_price(
        forward(expiry), strike, vol(strike) * years(expiry) ** 0.5, 1 if right == "C" else -1
    )
    return [f"{(price + half) / unit:.{digits}f}" for half in (-0.15, 0.15)]


def occ(root, expiry, strike, right):
    return f"{root}{expiry:%y%m%d}{right}{1000 * strike:08d}"


def plain():
    rows = [
        [f"{TODAY}", "ABC", f"{SPOT}", f"{e}", f"{k}", {"C": "call", "P": "put"}[r], *sides(e, k, r)]
        for e, k in OPTIONS
        for r in "CP"
    ]
    return [["Date", "Ticker", "Spot", "Expiry", "Strike", "Type", "Bid", "Ask"], *rows]


def cboe_old():
    def block(e, k, r):
        letter = chr(ord("A" if r == "C" else "M") + e.month - 1)
        return [f"{e:%y %b} {k}.00 (SPXW{e:%y%d}{letter}{k}-E)", "0.0", "0.0", *sides(e, k, r), "7", "70"]

    header = ["Last Sale", "Net", "Bid", "Ask", "Vol", "Open Int"]
    titles = [["SPX (S&P 500 INDEX)", f"{SPOT}", "+7.24", ""], ["Jan 15 2026 @ 15:59 ET", ""]]
    return [
        *titles,
        ["Calls", *header, "Puts", *header, ""],
        *([*block(e, k, "C"), *block(e, k, "P"), ""] for e, k in OPTIONS),
    ]


def cboe_new():
    def block(e, k, r):
        return [occ("SPXW", e, k, r), "1.5", "-0.5", *sides(e, k, r), "7", "0.21", "70"]

    header = ["Last Sale", "Net", "Bid", "Ask", "Volume", "IV", "Open Interest"]
    titles = [
        [],
        ["S&P 500 Index", f"Last: {SPOT}", "Change: -1.5"],
        ["Date: January 16, 2026, 6:47 AM EST", "Bid: 999"],
    ]
    rows = ([f"{e:%a %b %d %Y}", *block(e, k, "C"), f"{k}.00", *block(e, k, "P")] for e, k in OPTIONS)
    return [*titles, ["Expiration Date", "Calls", *header, "Strike", "Puts", *header], *rows]


def yfinance():
    header = [
        "",
        "contractSymbol",
        "lastTradeDate",
        "strike",
        "lastPrice",
        "bid",
        "ask",
        "impliedVolatility",
        "inTheMoney",
    ]
    rows = (
        ["0", occ("XSP", e, k, r), "2026-01-09 15:00:00+00:00", f"{k}.0", "3.0", *sides(e, k, r), "0.3", "False"]
        for r in "CP"
        for e, k in OPTIONS
    )
    return [header, *rows]


def deribit():
    def row(coin, e, k, r):
        prices = sides(e, k, r, forward(e) * math.exp(-0.02 * years(e)), 6)
        return [
            f"{TODAY}T08:00:00+00:00",
            f"{coin}-{e:%d%b%y}-{k}-{r}".upper(),
            f"{forward(e):.2f}",
            *prices,
            "0.01",
            f"{SPOT}",
        ]

    header = ["timestamp", "instrument_name", "underlying", "bid_price", "ask_price", "mark_price", "index_price"]
    return [header, *(row(coin, e, k, r) for coin in ("BTC", "ETH") for e, k in OPTIONS for r in "CP")]


def nse(expiry):
    header = ["", "OI", "IV", "LTP", "BID QTY", "BID", "ASK", "STRIKE", "BID", "ASK", "ASK QTY", "LTP", "IV", "OI", ""]
    rows = (
        [
            "",
            "1,10,811",
            "-",
            "-",
            "50",
            *sides(expiry, k, "C"),
            f"{k:,.2f}",
            *sides(expiry, k, "P"),
            "50",
            "-",
            "-",
            "-",
            "",
        ]
        for k in STRIKES
    )
    return [["CALLS", "", "PUTS"], header, *rows]


def vendor():
    header = [
        "date",
        " symbol",
        " under",
        " expiration",
        " strike",
        " put/call",
        " bid",
        " ask",
        " price",
        " implied vol",
    ]
    return [
        header,
        *(
            [f"{TODAY}", occ("XSP   ", e, k, r), "XSP", f"{e}", f"{k}", r, *sides(e, k, r), "0", "0.1"]
            for e, k in OPTIONS
            for r in "CP"
        ),
    ]


def prefixed():
    header = ["[QUOTE_DATE]", "[UNDERLYING_LAST]", "[DTE]", "[P_BID]", "[P_ASK]", "[STRIKE]", "[C_BID]", "[C_ASK]"]
    return [
        header,
        *(
            [f"{TODAY}", f"{SPOT}", f"{(e - TODAY).days}", *sides(e, k, "P"), f"{k}", *sides(e, k, "C")]
            for e, k in OPTIONS
        ),
    ]


def bid_ask_vols():
    rows = (
        [
            f"{e:%Y%m%d}",
            f"{(e - TODAY).days / 365.25}",
            f"{k}",
            f"{vol(k) - 0.002:.4f}",
            f"{vol(k) + 0.002:.4f}",
            f"{forward(e):.4f}",
            "9.5",
        ]
        for e, k in OPTIONS
    )
    return [["Expiry", "Texp", "Strike", "Bid", "Ask", "Fwd", "CallMid"], *rows]


def matrix(shift=0.0):
    header = ["Act Date", "Spot", "Exp Date", "Risk Free", "ImplFwd", *(f"{share}%" for share in range(90, 111, 5))]
    rows = [
        ["", "", f"{e}", "2.0", f"{forward(e):.2f}", *(f"{100 * (vol(k * SPOT / 1000) + shift):.2f}" for k in STRIKES)]
        for e in EXPIRIES
    ]
    rows[0][:2] = f"{TODAY}", f"{SPOT}"
    return [header, *rows]


def upright_matrix():
    return [["Strike", *(f"{e:%d-%b-%y}" for e in EXPIRIES)], *([f"{k}", *[f"{vol(k)}"] * 2] for k in STRIKES)]


def fx_table():
    return [
        ["Tenor", "ATM", "25D RR", "25D BF", "RR10", "BF10"],
        ["1M", "7.2", "-0.4", "0.18", "-0.73", "0.58"],
        ["1Y", "7.9", "-0.75", "0.28", "-1.4", "0.94"],
    ]
