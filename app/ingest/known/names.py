"""The recognised column names, and the words for calls, puts and units."""

_IMPLIED = r"(?:iv|ivol|(?:imp|impl|implied)(?:vol|volatility))"
_VOL = rf"(?:{_IMPLIED}|volatility|sigma)"
_UNDERLYING = r"(?:underlying|under|und|activeunderlying)"
_TO_EXPIRY = r"(?:to|until|till)(?:maturity|expiry|expiration|exp|expire)"
_FETCHED = r"(?:pull|pulled|fetch|fetched|download|downloaded|scrape|scraped|retrieved|collected|captured|collection)"

NAMES: dict[str, tuple[str, ...]] = {
    "symbol": (
        r"(?:contract|option|occ|instrument)(?:symbol|name|ticker|id|root)?",
        r"symbol|ticker|security|calls?|puts?",
        r"instid|contractid|osi(?:symbol|key)?|localsymbol|optioncode|code|opra",
    ),
    "underlying": (
        r"underlying(?:symbol|ticker|assetticker)?|under|ticker|pair|ccypair|currencypair|asset",
        r"symbol",
        r"underlyingname|basecurrency|tckrsymb|actsymbol|stocksymbol|stock|chainsymbol|原資産名称",
    ),
    "root": (r"root(?:symbol)?|optionroot|tradingclass",),
    "expiry": (
        r"(?:exp|expir|expiry|expiration|maturity|ex)(?:date|dt|datetime|timestamp)",
        r"exp|expiry|expiries|expiration|expires|maturity|maturities",
        r"tenor|term",
        r"expiredate|expirations?dates?|expirydates|expirts|xprydt|maturitydt|lasttradedateorcontractmonth",
        r"exptime|expir(?:y|ation)time|expiresat|expireunix",
        r"echeance|verfall(?:datum|stag)?|falligkeit|laufzeit|vencimiento|vencimento|scadenza|到期日|到期日期",
    ),
    "contract_month": (r"(?:contract|delivery|expiry|expiration|maturity)month|限月",),
    "years": (
        rf"t|tau|ttm|tte|texp|time|years|yearfrac|(?:time|years){_TO_EXPIRY}|(?:maturity|expiry|t)(?:in)?years",
        r"(?:ttm|tte|tenor|term|timetomaturity|timetoexpiry)(?:in)?(?:years|yrs)|yte|yearsleft",
    ),
    "months": (rf"months|months{_TO_EXPIRY}|(?:maturity|expiry|tenor|term|ttm)(?:in)?months",),
    "days": (
        rf"dte|days|days{_TO_EXPIRY}|(?:maturity|expiry)(?:in)?days",
        r"(?:ttm|tte|tenor|term|t|timetomaturity|timetoexpiry)(?:in)?days|dtm|daysleft|daysremaining|remainingdays",
    ),
    "strike": (
        r"strikes?|strikeprice|strikepr|exerciseprice|k",
        r"strkpric|strikepx|stk|implstrike|prixdexercice|basispreis|行权价|行权价格|执行价|执行价格|履約價|権利行使価格",
    ),
    "moneyness": (r"moneyness|forwardmoneyness|koverf|kf",),
    "right": (
        r"(?:option|opt)(?:type|typ|right)|right|putcall|callput|cp|pc|cpflag",
        r"type|kind|flag|side",
        r"optntp|contracttype|callorput|putorcall|putcallflag|callputflag|optionkind|class|instrumenttype|cepe",
        r"iscall|call",
    ),
    "bid": (r"(?:best)?bid(?:price|px|eod)?", r"pxbid|bp|buyprice1|bid1(?:price)?|bid1545|bidusd|closebid|买价|买一价"),
    "ask": (
        r"(?:best)?(?:ask|offer)(?:price|px|eod)?",
        r"pxask|ap|sellprice1|ask1(?:price)?|ask1545|askusd|closeask|卖价|卖一价",
    ),
    "bid_vol": (rf"bid(?:{_VOL}|vol)|(?:{_VOL}|vol)bid", r"ivb|bid1iv"),
    "ask_vol": (rf"ask(?:{_VOL}|vol)|(?:{_VOL}|vol)ask", r"iva|ask1iv"),
    "price": (
        r"(?:mid|mark)(?:price|px|point)?",
        r"(?:option|market)?price|premium|settle(?:ment)?(?:price|pr)?",
        r"calls?|puts?",
        r"sttlmpric|pxmid|pxsettle|(?:mid|mark)(?:price)?usd|结算价",
        r"oqpclose|dailysettle(?:m|ment)?(?:price)?|sett(?:price)?|清算価格|清算値段",
    ),
    "last": (r"last(?:price|sale|trade)?|ltp|close(?:price)?", r"latest|pxlast|lasttradeprice|clspric|最新价|收盘价"),
    "vol": (
        rf"(?:mid|mark)?{_IMPLIED}(?:mid)?|(?:mid|mark)vol",
        rf"(?:mid|mark)?{_VOL}(?:mid)?",
        r"vols?",
        rf"ivm|{_VOL}1545|隐含波动率",
    ),
    "delta": (r"delta|delta1545",),
    "as_of": (
        r"(?:quote|trade|trading|valuation|snapshot|data|act|spot|pricing|business)(?:date|datetime|time|timestamp)"
        r"|asof(?:date)?",
        r"date|timestamp|datetime|day",
        rf"(?:price|observation|obs|value|record|market|eod|t|current|run|effective)date|date{_FETCHED}"
        rf"|{_FETCHED}(?:at|on|date|time)(?:utc)?|snapshot(?:ts|at|utc)|(?:timestamp|asof)utc|quote(?:read|unix)time",
        r"traddt|bizdt|datum|fecha|日期|交易日期",
    ),
    "updated_at": (
        r"quotetimeinlong|lastquotelastupdated|latestquotet|biddate",
        r"regularmarkettime|creationtimestamp|(?:last)?updated(?:at)?|lastupdate|ts|servertime",
    ),
    "traded_at": (r"lasttrade(?:date|time|datetime|timestamp)", r"lastdaytraded|lasttraded(?:date|time|at)"),
    "spot": (
        r"spot(?:price|rate|ref|px)?|indexprice|s|s0|stockprice|estimateddeliveryprice",
        rf"{_UNDERLYING}(?:price|last|value|close|mid|px)|underlying",
        rf"{_UNDERLYING}(?:price1545|lastprice|assetprice|assetvalue|spot|spotprice)|undrlygpric|baselastprice"
        r"|currentprice|regularmarketprice|stkpx|indexlevel|标的价格",
        rf"(?:price|value|close)of(?:the)?{_UNDERLYING}|原資産価格",
    ),
    "spot_bid": (r"underlyingbid(?:eod|price)?", r"underlyingbid1545"),
    "spot_ask": (r"underlyingask(?:eod|price)?", r"underlyingask1545"),
    "forward": (r"(?:imp|impl|implied)?(?:fwd|forward)(?:price)?|f|futures?price|outright", r"ifwd|ff|fwdpx|futprice"),
    "rate": (
        r"r|rate|rf|riskfree(?:rate)?|interestrate|zerorate|domestic(?:rate)?|ratedomestic|rd",
        r"rdom|rdomestic|domrate",
    ),
    "asset_yield": (r"q|div(?:idend)?yield|foreign(?:rate)?|rateforeign", r"rfor|rforeign|forrate"),
    "exercise": (r"exercise(?:style|type)?|style",),
    "settlement": (r"am(?:settlement|setflag)|settlementtype",),
    "nonstandard": (r"ssflag|nonstandard|isnonstandard",),
    "atm": (r"atm(?:vol|f|iv|mid)?|dns",),
}
"""For each meaning, its names without case, accents, spaces or punctuation. Earlier patterns are preferred.

`updated_at` is when each quote last changed and `traded_at` when each option last traded, so only their latest counts.
`contract_month` gives the expiry only where nothing else does.
`settlement` tells apart two series of one day.
"""

HALVES = ("x", "y")
"""The suffixes that pandas adds to a name that is in both halves of a merge."""
FILLERS = frozenset(("option", "options", "opt", "contract", "top", "closing", "eod", "usd", "utc", "raw", *HALVES))
"""Words that add nothing to the name of a contract's term or quote."""

TELLING_WORDS = ("行权", "执行价", "到期", "履約價", "権利行使")
"""Words that identify a code page: a file that decodes to one of them is in that code page."""

CALLS = ("call", "calls", "c", "ce", "认购", "看涨", "買權")
PUTS = ("put", "puts", "p", "pe", "认沽", "看跌", "賣權")
SHORT_CALL = "cal"
"""Osaka's word for a call. It counts only in a column of rights."""
FLAGS = {"true": 1, "1": 1, "1.0": 1, "false": -1, "0": -1, "0.0": -1, "-1": -1, "-1.0": -1}
"""Rights as a flag that is usually set for a call. The prices then confirm it."""
FUTURES = ("xx", "f", "fut", "future", "futures", "ff", "perpetual", "stock", "index", "underlying")
"""Values in the column of rights that mark a row as not an option."""

UNITS = r"%|pct|percent|in ?%|usd|eur|gbp|jpy|inr|chf|btc|eth|[$€£¥₹]|days?|years?|months?|bps?|pts|points|pips|lots|#"
"""The pattern of the units that a row under the header may hold."""
