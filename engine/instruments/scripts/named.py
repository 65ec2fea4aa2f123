"""Builds the scripts of the named products: autocallable, TARF and accumulator."""

from collections.abc import Mapping, Sequence
from typing import Literal

from engine.dates.frequencies import Frequency
from engine.dates.timeline import When
from engine.errors import Invalid
from engine.instruments.scripts.text import Action, Dates, Event, Formula, Pay, ScriptText, Set, Stop

LastPayment = Literal["full", "capped", "none"]
_LEVERAGED = "max(edge, 0) + leverage * min(edge, 0)"


def autocallable(
    *,
    initial: Mapping[str, float],
    expiry: When | None,
    dates: Sequence[When] | int | Frequency,
    coupon: float,
    coupon_level: float,
    memory: bool,
    call_dates: Dates,
    call_level: float | Sequence[float],
    knock_in_dates: Dates,
    knock_in_level: float,
) -> ScriptText:
    """A note on the worst of the assets' ratios to `initial`. Call and knock-in dates of None are all the dates."""
    ratios = ", ".join(f"{name} / {level!r}" for name, level in initial.items())
    worst = f"min({ratios})" if len(initial) > 1 else ratios
    definitions: dict[str, Formula] = {"worst": worst, "coupon": coupon, "coupon_level": coupon_level}
    definitions["knock_in_level"] = knock_in_level
    earns, is_called = "worst >= coupon_level", "worst >= call_level"
    levels = call_level if isinstance(call_level, Sequence) else [call_level]

    coupons: list[Action] = [Set("owed", "owed + coupon"), Pay("owed", earns)] if memory else [Pay("coupon", earns)]
    a_coupon_ends_it = call_dates is None and max(levels) <= coupon_level
    if memory and not a_coupon_ends_it:
        coupons.append(Set("owed", 0.0, earns))

    monitor = Set("knocked_in", "knocked_in or worst < knock_in_level")
    events = [Event(dates, [monitor, *coupons] if knock_in_dates is None else coupons, source="dates")]
    if knock_in_dates is not None:
        events.append(Event(knock_in_dates, [monitor], source="knock_in_dates", only_monitors=True))

    call = Event(
        dates if call_dates is None else call_dates,
        [Pay(1.0, is_called), Stop(is_called)],
        {"call_level": call_level} if isinstance(call_level, Sequence) else {},
        source="dates" if call_dates is None else "call_dates",
    )
    if not isinstance(call_level, Sequence):
        definitions["call_level"] = call_level
    elif len(call_level) != call.count and not isinstance(call.dates, str):
        raise Invalid(f"has {len(call_level)} level(s), but there are {call.count} call date(s)", "call_level")
    if call.count:
        events.append(call)

    repayment = [Pay("1 - knocked_in * max(1 - worst, 0)")]
    events.append(Event(None, repayment, source="dates" if expiry is None else "expiry"))
    variables = {"knocked_in": 0.0} | ({"owed": 0.0} if memory else {})
    if expiry is None and not isinstance(dates, int | str):
        expiry = dates[-1]
    return ScriptText(events, definitions, variables, expiry, stopped_as="called", flag="knocked_in")


def tarf(
    *,
    expiry: When | None,
    fixings: Sequence[When] | int | Frequency,
    buys: bool,
    strike: float,
    target: float,
    leverage: float,
    last_payment: LastPayment,
) -> ScriptText:
    """The script of a target redemption forward.

    The target is tested as a level of the price, which smooths far better than a test on the running gain.
    """
    definitions: dict[str, Formula] = {"strike": strike, "leverage": leverage}
    definitions |= {"edge": "S - strike" if buys else "strike - S", "flow": _LEVERAGED}
    stop = Stop("S >= strike + target_left" if buys else "S <= strike - target_left")
    settlements: dict[LastPayment, list[Action]] = {
        "full": [Pay("flow"), stop],
        "capped": [Pay("min(flow, target_left)"), stop],
        "none": [stop, Pay("flow")],
    }
    actions = [*settlements[last_payment], Set("target_left", "max(target_left - max(edge, 0), 0)")]
    events = [Event(fixings, actions, source="fixings")]
    return ScriptText(events, definitions, {"target_left": target}, expiry, stopped_as="knocked_out")


def accumulator(
    *, expiry: When | None, fixings: Sequence[When] | int | Frequency, strike: float, barrier: float, leverage: float
) -> ScriptText:
    """The script of an accumulator: each fixing pays S - strike, with losses leveraged, until S reaches `barrier`."""
    if barrier <= strike:
        raise Invalid(f"must be above the strike, {strike:g}", "barrier")
    definitions: dict[str, Formula] = {"strike": strike, "barrier": barrier, "leverage": leverage, "edge": "S - strike"}
    events = [Event(fixings, [Stop("S >= barrier"), Pay(_LEVERAGED)], source="fixings")]
    return ScriptText(events, definitions, expiry=expiry, stopped_as="knocked_out")
