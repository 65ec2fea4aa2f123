"""The schemas of scripts, and of the contracts that expand to them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NotRequired, Self, cast

from pydantic import Field, Tag, with_config
from typing_extensions import TypedDict

from app.schemas.common import Amount, Input, Json, Name, Price, Rate, Time, a_decimal, between, write_time
from app.schemas.instruments.fixings import FixingsIn
from app.schemas.instruments.options import InstrumentBase, by_form
from app.schemas.instruments.schedules import Schedule
from engine import limits
from engine.errors import Invalid, at
from engine.instruments.scripts import named
from engine.instruments.scripts.text import Action, Event, Pay, ScriptText, Set, Stop
from engine.trades.scripts import AccumulatorTrade, AutocallableTrade, ScriptedTrade, ScriptTrade, TarfTrade

FormulaIn = Annotated[
    Annotated[str, Tag("<text>")] | Annotated[Amount, Tag("<number>")], by_form("an expression or a number")
]
Level = Annotated[float, Field(ge=0), a_decimal(10.0)]
Leverage = Annotated[float, Field(ge=0, le=100)]
_DATES = between(0, limits.OBSERVATIONS)
_NAMES = Field(max_length=limits.SCRIPT_NAMES)

# `if` and `with` cannot be the names of a class's fields.
ActionIn = TypedDict(
    "ActionIn",
    {
        "set": Annotated[Name, Field(description="A name in `state`.")],
        "to": FormulaIn,
        "pay": Annotated[FormulaIn, Field(description="For each unit of notional.")],
        "stop": Annotated[FormulaIn, Field(description="A condition. Nothing more happens on a path that meets it.")],
        "if": Annotated[FormulaIn, Field(description="A condition on `set` or `pay`.")],
    },
    total=False,
)
EventIn = TypedDict(
    "EventIn",
    {
        "dates": NotRequired[Annotated[FixingsIn, Field(description="Default: the script's expiry.")]],
        "do": Annotated[list[ActionIn], between(1, limits.SCRIPT_STEPS)],
        "with": NotRequired[
            Annotated[
                dict[Name, Annotated[list[Amount], _DATES]],
                Field(max_length=limits.SCRIPT_COLUMNS, description="By name, a number for each date."),
            ]
        ],
        "paid": NotRequired[Annotated[Schedule, Field(description="One for each date. Default: its delivery date.")]],
    },
)
for _typed in (ActionIn, EventIn):
    with_config(Input.model_config)(_typed)


class Scripted(InstrumentBase):
    """The base of instruments that are priced as payoff scripts."""

    expiry: Time | None = None
    """The expiry, needed only if the dates are not listed."""

    def to_trade(self) -> ScriptedTrade:
        return cast(ScriptedTrade, super().to_trade())


class ScriptIn(Scripted):
    """A payoff script: dated events that set, pay and stop. The price is S, or with `assets` each asset's name."""

    trade_class = ScriptTrade
    type: Literal["script"]
    let: Annotated[dict[Name, FormulaIn], _NAMES] = {}
    """Names for expressions."""
    state: Annotated[dict[Name, Amount], _NAMES] = {}
    """The variables that a path carries from date to date, with their starting values."""
    events: Annotated[list[EventIn], between(1, limits.SCRIPT_EVENTS)]
    """The script's events. Events on the same date happen in this order."""

    def _trade_terms(self) -> dict[str, Any]:
        events = []
        for index, event in enumerate(self.events):
            with at("events", index, "do"):
                actions = [_action(place, action) for place, action in enumerate(event["do"])]
            events.append(Event(event.get("dates"), actions, event.get("with", {}), event.get("paid")))
        return super()._trade_terms() | {"events": events}

    def with_terms(self, terms: Mapping[str, Any]) -> Self:
        events = [_redated(sent, booked) for sent, booked in zip(self.events, terms["events"], strict=True)]
        return super().with_terms({**terms, "events": events})


class AutocallableIn(Scripted):
    """A note on the price over `initial`, or with several assets on the worst such ratio. Levels are in that ratio."""

    trade_class = AutocallableTrade
    type: Literal["autocallable"]
    dates: FixingsIn
    """The coupon dates. The note is repaid on the last, or at `expiry` if that is given."""
    initial: Annotated[
        Annotated[Price, Tag("<number>")]
        | Annotated[list[Price], between(1, limits.JOINT_ASSETS), Tag("<list>")]
        | Annotated[dict[Name, Price], Field(max_length=limits.JOINT_ASSETS), Tag("<object>")],
        by_form("a number, or one for each asset, in order or by name"),
    ]
    coupon: Annotated[Rate, a_decimal(1.0)]
    """The coupon for each date, as a share of the notional."""
    coupon_level: Level = 0.0
    """The level at or above which the coupon is paid."""
    memory: bool = False
    """Whether missed coupons are paid with the next one."""
    call_dates: Annotated[list[Time], _DATES] | None = None
    """The dates on which the note can be called. Default: all of `dates`."""
    call_level: Annotated[
        Annotated[Level, Tag("<number>")] | Annotated[list[Level], between(1, limits.OBSERVATIONS), Tag("<list>")],
        by_form("a number, or one for each call date"),
    ] = 1.0
    """The level at or above which the note is repaid, and ends."""
    knock_in_level: Level = 0.0
    """Once the ratio has been below this, the note repays the final ratio if that is less than 1."""
    knock_in_dates: FixingsIn | None = None
    """The dates on which the knock-in level is monitored. Default: all of `dates`."""


class _OnFixings(Scripted):
    fixings: FixingsIn
    strike: Price
    leverage: Leverage = 1.0
    """The multiple at which a loss is paid."""


class TarfIn(_OnFixings):
    """A target redemption forward.

    It pays the gain or loss against the strike on each fixing, until the gains add up to the target.
    """

    trade_class = TarfTrade
    type: Literal["tarf"]
    side: Literal["buy", "sell"]
    target: Price
    """The total gain that ends the trade, as a price for each unit of notional."""
    last_payment: named.LastPayment = "full"
    """What the fixing that reaches the target pays: the whole gain, what was left of the target, or nothing."""


class AccumulatorIn(_OnFixings):
    """Pays the price less the strike on each fixing. The first at or above the barrier pays nothing, and ends it."""

    trade_class = AccumulatorTrade
    type: Literal["accumulator"]
    barrier: Price


def _redated(sent: EventIn, booked: Event) -> Json:
    dates = {"dates": booked.dates, "paid": booked.paid}
    return {name: dates.get(name, value) for name, value in sent.items()}


def _action(place: int, action: ActionIn) -> Action:
    given = action.keys() - {"if"}
    condition = action.get("if")
    if given == {"set", "to"}:
        return Set(action["set"], action["to"], condition)
    if given == {"pay"}:
        return Pay(action["pay"], condition)
    if action.keys() == {"stop"}:
        return Stop(action["stop"])
    raise Invalid("give `set` with `to`, or `pay`, each with an optional `if`; or `stop` alone", place)


def script_json(text: ScriptText, notional: float) -> Json:
    """A script as the JSON of an instrument of type `script`."""
    script: Json = {"type": "script", "notional": notional, "let": text.definitions, "state": text.variables}
    if text.expiry is not None:
        script["expiry"] = write_time(text.expiry)
    return script | {"events": [_event_json(event) for event in text.events]}


def _event_json(event: Event) -> Json:
    fields = {
        "dates": event.dates if isinstance(event.dates, str | int | None) else list(map(write_time, event.dates)),
        "with": event.columns,
        "paid": list(map(write_time, event.paid or ())),
        "do": list(map(_action_json, event.actions)),
    }
    return {name: value for name, value in fields.items() if value}


def _action_json(action: Action) -> Json:
    if isinstance(action, Stop):
        return {"stop": action.condition}
    fields = {"set": action.name, "to": action.to} if isinstance(action, Set) else {"pay": action.amount}
    return fields if action.condition is None else fields | {"if": action.condition}
