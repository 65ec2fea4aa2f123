"""The recognised column names in files of past prices and of dividends."""

HISTORY_NAMES: dict[str, tuple[str, ...]] = {
    "date": (
        r"(?:trade|trading|price|observation|business|quote)?date|dates|day|datum|fecha|data|日期|交易日期|日付",
        r"datetime|timestamp|time|(?:date|time)(?:utc|gmt)|effectivedate|exchangedate|dlycaldt",
    ),
    "close": (
        r"(?:unadj|unadjusted|raw)close",
        r"clos(?:e|ing)(?:price|last|value|px)?|closeclosepriceadjustedforsplits|pxclose|4close|dlyclose",
        r"schluss(?:kurs)?|cloture|cierre|chiusura|fechamento|zamkniecie|收盘价?|終値",
        r"last(?:price)?|pxlast|zuletzt|dernier|ultimo",
        r"price|settle(?:ment)?(?:price)?|kurs",
    ),
    "high": (r"(?:day|daily|px|2|dly)?high(?:price)?|(?:tages)?hoch|(?:plus)?haut|maximo|najwyzszy|最高价?|高値",),
    "low": (r"(?:day|daily|px|3|dly)?low(?:price)?|(?:tages)?tief|(?:plus)?bas|minimo|najnizszy|最低价?|安値",),
    "ex_date": (r"ex(?:div|dividend|eff)?(?:date|day|dt)|exdividend|ex(?:tag|datum)|除息日",),
    "dividend": (
        r"(?:cash)?dividend[seo]?(?:amount|pershare)?|div(?:cash|amt|amount)?|dps|7dividendamount",
        r"(?:cash|gross|distribution)?amount(?:pershare)?|cash|distribution|betrag",
    ),
}
"""For each meaning, its names without case, accents, spaces or punctuation. Earlier patterns are preferred."""

TICKER = r"symbol|ticker|underlying(?:symbol)?|actsymbol|ric"
ADJUSTED_CLOSE = r"5?adj(?:usted)?clos.*|closeadj(?:usted)?"
SPLITS = r"stocksplits"
"""Yahoo's column of splits. Its prices and dividends before a split are divided by the split's ratio."""
KIND = r"(?:dividend|distribution|action|event)?type|action|event"
NOT_CASH = r"split|(?<!common )stock|bonus|scrip|spin|rights|cancel|omit"
"""Words in a column of kinds that mark a row as not a cash dividend."""
