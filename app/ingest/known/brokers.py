"""How brokers write their statements: option names, actions, sections and cash. Patterns ignore case."""

from typing import NamedTuple

from app.ingest.known.symbol_formats import Venue


class OptionName(NamedTuple):
    """One way of naming an option, with an example. The name may be followed by further words."""

    example: str
    pattern: str
    """A regex with the groups year, month, strike and right, and perhaps root, day, week and multiplier.

    With no `day`, the option expires on the Friday of that `week` of the month, by default the third.
    """
    venue: Venue = "us"
    is_on_a_future: bool = False


_ROOT = r"(?P<root>[A-Z][A-Z0-9./]{0,7})"
_MONTH = r"(?P<month>JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]{0,6}"
_DAY, _YEAR = r"(?P<day>[0-9]{1,2})", r"(?:20|')?(?P<year>[0-9]{2})"
_SLASHED = rf"(?P<month>[0-9]{{1,2}})/{_DAY}/{_YEAR}"
_YMD = r"(?P<year>[0-9]{2})(?P<month>[0-9]{2})(?P<day>[0-9]{2})"
_STRIKE = r"\$?(?P<strike>[0-9]{1,3}(?:,[0-9]{3})+(?:\.[0-9]+)?|[0-9]{1,7}(?:\.[0-9]+)?)"
_RIGHT = r"(?P<right>CALL|PUT|C|P)S?"
_ACTION = r"(?:OPTION [A-Z]+ FOR |(?:BOUGHT|SOLD) [0-9.]+ )?"
FUTURE_CODE = r"[A-Z0-9]{1,4}[FGHJKMNQUVXZ][0-9]{1,2}"
"""A future's root, the letter of its month, and its year."""

OPTION_NAMES = (
    # Interactive Brokers' statements, and its workstation, which names an exchange that is not in the US.
    OptionName("MSFT 17APR26 445 C", rf"{_ROOT} {_DAY}{_MONTH}{_YEAR} {_STRIKE} {_RIGHT}"),
    OptionName(
        "ESTX50 (OESX) Jun19'26 5200 PUT @DTB",
        rf"{_ROOT}(?: \(\w+\))? {_MONTH}{_DAY}{_YEAR} {_STRIKE} {_RIGHT}(?: \(\w+\))? @\w+",
        "other",
    ),
    OptionName(
        "MSFT Jun18'26 380 PUT", rf"{_ROOT}(?: \(\w+\))? {_MONTH}{_DAY}'(?P<year>[0-9]{{2}}) {_STRIKE} {_RIGHT}"
    ),
    # E*TRADE, and Fidelity's descriptions and statements.
    OptionName("MSFT Apr 17 '26 $442.50 Call", rf"{_ROOT} {_MONTH} {_DAY},? {_YEAR} {_STRIKE} {_RIGHT}"),
    OptionName(
        "PUT (MSFT) MICROSOFT CORP JUN 18 26 $390 (100 SHS)",
        rf"(?:[A-Z ]{{0,60}} )?{_RIGHT} \({_ROOT}\) (?:.{{0,60}}? ?)??{_MONTH} {_DAY} {_YEAR} {_STRIKE}"
        r"(?: \((?P<multiplier>[0-9]+) SHS\))?",
    ),
    # Robinhood and tastytrade.
    OptionName("NKE 4/17/2026 Put $62.50", rf"{_ACTION}{_ROOT} {_SLASHED} {_RIGHT} {_STRIKE}"),
    OptionName("NKE 4/17/2026 $62.50 Put", rf"{_ACTION}{_ROOT} {_SLASHED} {_STRIKE} {_RIGHT}"),
    OptionName("NKE $62.50 Put 4/17/2026", rf"{_ROOT} {_STRIKE} {_RIGHT} {_SLASHED}"),
    OptionName(
        "./MESM6EX3J6 260417P6100",
        rf"\./(?P<root>[A-Z0-9]{{1,3}}?[FGHJKMNQUVXZ][0-9]) *[A-Z0-9]{{2,6}} *{_YMD}{_RIGHT}{_STRIKE}",
        "other",
        is_on_a_future=True,
    ),
    # Schwab's descriptions, which leave the root to another column.
    OptionName("CALL MICROSOFT CORP $450 EXP 04/17/26", rf"{_RIGHT} .{{1,60}}? {_STRIKE} EXP {_SLASHED}"),
    # thinkorswim, which may leave the root to a heading.
    OptionName(
        "100 (Weeklys) MAR2 26 67.5 CALL",
        rf"(?:{_ROOT} )?(?P<multiplier>[0-9]{{1,5}})(?P<series> \([A-Z ]+\))?"
        rf" (?:{_DAY} )?{_MONTH}(?P<week>[1-5])? {_YEAR}"
        rf"(?: \[?(?P<morning>AM)\]?| \([0-9]+\))* {_STRIKE} {_RIGHT}",
    ),
    OptionName("TLT261120P74", rf"(?P<root>[A-Z]{{1,6}}){_YMD}{_RIGHT}(?P<strike>[0-9]{{1,5}}(?:\.[0-9]+)?)"),
    # Vanguard and Questrade.
    OptionName("CALL AAPL 06/18/26 150.00", rf"{_RIGHT} {_ROOT} {_SLASHED} {_STRIKE}"),
    OptionName("MSFT 260417 C 450.00", rf"{_ROOT} {_YMD} {_RIGHT} {_STRIKE}"),
    OptionName("MSFT17Apr26C450.00", rf"(?P<root>[A-Z.]{{1,6}}){_DAY}{_MONTH}(?P<year>[0-9]{{2}}){_RIGHT}{_STRIKE}"),
    # India's exchanges. A weekly has a day, and one letter for each of the last three months.
    OptionName(
        "NIFTY2631025200PE",
        rf"(?P<root>[A-Z&-]{{2,12}})(?P<year>[0-9]{{2}})(?P<month>[1-9OND])(?P<day>[0-9]{{2}}){_STRIKE}(?P<right>[CP])E",
        "other",
    ),
    OptionName(
        "NIFTY26MAR25200PE",
        rf"(?P<root>[A-Z&-]{{2,12}})(?P<year>[0-9]{{2}}){_MONTH}(?P<monthly_in_india>){_STRIKE}(?P<right>[CP])E",
        "other",
    ),
)

ACTIONS: dict[str, dict[str, str]] = {
    r"(?:you )?(?:bought|buy) (?:to )?(?:open|opening)\b.*|bto": {"side": "buy", "effect": "open"},
    r"(?:you )?(?:sold|sell) (?:to )?(?:open|opening)\b.*|sto|(?:you )?(?:sell|sold) short\b.*|short sale": {
        "side": "sell",
        "effect": "open",
    },
    r"(?:you )?(?:bought|buy) (?:to )?(?:close|closing|cover)\b.*|btc": {"side": "buy", "effect": "close"},
    r"(?:you )?(?:sold|sell) (?:to )?(?:close|closing)\b.*|stc": {"side": "sell", "effect": "close"},
    r"you bought\b.*|reinvest shares|reinvestment\b.*": {"side": "buy"},
    r"you sold\b.*": {"side": "sell", "effect": "close"},
    r"(?:security |internal )?transfer\b.*|journal(?:ed shares)?|stock (?:merger|split|plan activity)"
    r"|(?:reverse|forward) split|symbol change|spin off|(?:full )?redemption\b.*"
    r"|acat[io]?|spl|spr|soff|mrgs": {"effect": "transfer"},
    r"(?:options? )?(?:expired|expiration|expiry)\b.*|oexp": {"effect": "expire"},
    r"(?:options? )?(?:assigned|assignment|exercised?)\b.*|exchange or exercise|oasgn|oexcs": {"effect": "deliver"},
    r"(?:(?:qualified|non qualified|cash|special|ordinary|reinvest|pr yr) )*(?:dividends?|div)\b.*|cdiv"
    r"|.*\binterest\b.*|int|ach|wire\b.*|(?:service |adr mgmt )?fees?|[ad]fee|deposit|withdrawal|money movement"
    r"|cash settled (?:assignment|exercise)|moneylink\b.*|gold|slip"
    r"|.*\btax\b.*|dtax|mark to market|balance adjustment": {"effect": "cash"},
}
"""What each action in a list of transactions does. A pattern matches the action's words, with single spaces between."""

NOT_HELD = r"cancell?ed|canx|cxl|void(?:ed)?|rejected|deleted|failed|pending|working|queued|closed|expired|matured|dead"
HELD = (
    r"filled|executed|done|completed?|confirmed|booked|settled|open|live|active|new|amended|verified|ok"
    r"|validated|approved|matched|affirmed|cleared"
)
"""The statuses of rows that are, and are not, part of the account."""

POSITION_SECTIONS = (
    r"post|(?:open ?)?positions?|holdings?|portfolio|position ?;.*|long open positions|short open positions"
)
TRADE_SECTIONS = (
    r"trnt|tcnf|trades?|trades ?;.*|trade ?confirm\w*|transactions?|executions?|fills?|(?:account )?trade history"
)
ORDER_SECTIONS = r"(?:account )?order history|(?:working |open |cancell?ed )?orders?"
CONTRACT_SECTION = "Financial Instrument Information"
STATEMENT_SECTIONS = ("Statement", "FlexStatement")
CASH_SECTIONS = r"crtt|cash ?report.*|forex balances|fxpo"
"""The titles of a statement's sections."""

LEVELS_OF_DETAIL = ("summary", "order", "execution", "trade", "lot")
"""A statement may repeat each holding or trade at several levels. Only the first of these that it has is read."""

CASH_NAMES = (
    r"\W*cash(?: (?:&|and) (?:sweep vehicle|cash investments|money market)| balance| total)?\W*"
    r"|[a-z]{5}\*\*|fcash\W*|core\W*|held in (?:money market|fcash)|[a-z]{3} cash|cash [a-z]{3}|(?-i:[A-Z]{3}XX)"
)
"""The names of a balance in cash, or in a money market fund that stands for it."""

BOND_NAMES = r".*\b(?:treas|treasury|t-bill|zero cpn|cd|bonds?|notes?|bills?)\b.*"
"""Descriptions that mark a bond, if its symbol is a CUSIP."""

TRADE_CODES = dict.fromkeys(("o", "open", "toopen"), "open") | dict.fromkeys(("c", "close", "toclose", "ep"), "close")
"""What a column of codes, such as Open/Close or Interactive Brokers' `C;P`, says that a trade does."""

AFTERNOON_ROOTS = {"SPX": "SPXW", "NDX": "NDXP", "RUT": "RUTW"}
"""The roots of an index's weeklies and quarterlies, which settle at the close and not in the morning."""
