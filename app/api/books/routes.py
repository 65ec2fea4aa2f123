"""Routes that store books and give their risk, scenarios, P&L explain and live totals."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import orjson
from fastapi import Path, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import TypeAdapter, ValidationError

from app.api.books import limits
from app.api.books.calendar_job import CalendarWork
from app.api.books.explain_job import ExplainWork
from app.api.books.feeds import Question, require_room
from app.api.books.file_markets import file_markets
from app.api.books.ladder_job import ScenariosWork
from app.api.books.positions import BookIn, TradesIn
from app.api.books.requests import BookRiskIn, CalendarIn, ExplainIn, FxRates, ScenariosIn
from app.api.books.responses import (
    BookOut,
    BookPage,
    BookRiskOut,
    CalendarOut,
    ExplainOut,
    PostedBookOut,
    ScenariosOut,
    TradedBookOut,
)
from app.api.books.risk_job import RiskWork
from app.api.books.storing import Draft, drafted, no_snapshot_warnings
from app.api.books.stream import totals_events
from app.api.books.trading import trade
from app.http.file_options import Columns, DryRun, SheetName
from app.http.parameters import IdempotencyKey, Offset, PageSize, Wait, page_json
from app.http.responses import invalid, json_answer
from app.http.route import router
from app.http.service import Apis, Service, Services
from app.http.starting import Started, start, starts
from app.http.streams import EventStream
from app.http.uploads import Uploaded, files_body
from app.ingest.blotters.blotter import Blotter, BlotterOptions
from app.ingest.blotters.names import BlotterVocabulary
from app.ingest.tables.moments import Order
from app.ingest.tables.numbers import Mark
from app.jobs.work import Work
from app.schemas.common import Currency, Input, Json, Moment, Name, Rate, require_greeks
from app.schemas.jobs import Job
from app.store.connection import dumps
from engine.errors import EngineError, Invalid
from engine.risk.smile_dynamics import Dynamic

routes = router("books")
BookId = Annotated[
    str, Path(description="A book's id, `latest:` and a name, or `latest`.", examples=["latest:example"])
]
_KNOWN: dict[int | str, Json] = {200: {"model": PostedBookOut, "description": "The book was already known."}}
_FX_RATES = TypeAdapter(FxRates)
_BLOTTER = "Trade,Underlying,Type,Strike,Expiry,Quantity\nT1,FXDEMO,Call,1.55,2018-08-10,1000000\n"


def _saved(service: Service, draft: Draft, described: Callable[[Json], Json] = dict) -> Response:
    summary, created = service.stores.books.save(draft.summary, draft.outline, draft.positions)
    answer = described(draft.answer(summary))
    return json_answer(answer, 201 if created else 200, {"Location": f"/v1/books/{summary['id']}"})


@routes.post("/books", status_code=201, response_model=PostedBookOut, responses=_KNOWN)
def post_book(service: Services, body: BookIn) -> Response:
    """Store a book under the hash of its content. Tenors, deltas and counts are resolved once, on the latest
    snapshots."""
    return _saved(service, drafted(body, service.stores))


@routes.post(
    "/books/import",
    status_code=201,
    response_model=PostedBookOut,
    responses=_KNOWN,
    openapi_extra=files_body(_BLOTTER),
)
def import_book(
    service: Services,
    upload: Uploaded,
    name: Annotated[Name | None, Query(description="Default: the first file's, or `blotter`.")] = None,
    underlying: Annotated[Name | None, Query(description="The underlying of rows that name none.")] = None,
    exercise: Annotated[Literal["european", "american"] | None, Query(description="Where a row does not say.")] = None,
    multiplier: Annotated[float | None, Query(gt=0, le=1e9, description="Units in one of a quantity.")] = None,
    date_order: Order | None = None,
    decimal: Mark | None = None,
    columns: Columns = None,
    sheet: SheetName = None,
    currency: Annotated[Currency | None, Query(description="The book's reporting currency.")] = None,
    as_of: Annotated[Moment | None, Query(description="The day that the file describes. Default: its own.")] = None,
    snapshots: Annotated[bool, Query(description="Make each missing snapshot from the file's own prices.")] = False,
    rate: Annotated[Rate | None, Query(description="The flat discount rate of those snapshots.")] = None,
    dry_run: DryRun = False,
) -> Response:
    """Store a book from a blotter or a broker's export, in CSV, Excel, JSON or Flex XML."""
    if rate is not None and not snapshots:
        raise Invalid("has no effect without snapshots=true", "rate")
    options = BlotterOptions(
        underlying=underlying,
        exercise=exercise,
        multiplier=multiplier,
        currency=currency,
        as_of=as_of,
        date_order=date_order,
        decimal=decimal,
        columns=BlotterVocabulary.parse(columns),
        sheet=sheet,
        most_rows=limits.POSITIONS,
        has_snapshot=lambda name: service.stores.snapshots.resolve(f"latest:{name}") is not None,
    )
    blotter = Blotter(upload.files(), options)
    try:
        request = {"name": name or blotter.name, "positions": blotter.positions, "currency": blotter.currency}
        book = BookIn.model_validate_json(dumps(request))
        draft = drafted(book, service.stores)
    except ValidationError as error:
        problem = invalid(error)
        if not problem.errors:
            raise problem from None
        loc, detail = problem.errors[0]
        raise blotter.fault(loc, detail, loc in problem.data.get("unknown_fields", ())) from None
    except EngineError as error:
        raise blotter.fault(error.loc, error.detail) if error.loc[1:] else error from None
    about_markets: Json = {}
    if snapshots:
        made, not_made = file_markets(blotter, rate, service.stores)
        about_markets = {"snapshots": {name: each.identify() for name, each in made.items()}, "not_made": not_made}
        draft = draft._replace(notices=[each for each in draft.notices if each.code != "no_snapshot"])
        draft.notices.extend(no_snapshot_warnings(list(not_made)))
        for snapshot in () if dry_run else made.values():
            service.stores.markets.add(snapshot)

    def described(answer: Json) -> Json:
        return blotter.findings.added_to(answer) | about_markets

    return json_answer(described(draft.answer(draft.summary))) if dry_run else _saved(service, draft, described)


@routes.post(
    "/books/{id:snapshot}/trades",
    status_code=201,
    response_model=TradedBookOut,
    responses={200: {"model": TradedBookOut, "description": "The book already had these trades."}},
)
def post_trades(service: Services, id: BookId, body: TradesIn, idempotency_key: IdempotencyKey = None) -> Response:
    """Add positions and exercises to a book, or cancel some. The result is a new book, and the latest of its name."""
    call = f"key:{idempotency_key}" if idempotency_key else f"ticket:{service.ticket}"
    answer, is_new = trade(service.stores, id, body, call)
    return json_answer(answer, 201 if is_new else 200, {"Location": f"/v1/books/{answer['id']}"})


@routes.get("/books", response_model=BookPage)
async def list_books(api: Apis, name: Name | None = None, offset: Offset = 0, limit: PageSize = 100) -> Response:
    """List books, newest first."""
    items, total = await api.wait_for(lambda: api.stores.books.page(name, offset, limit))
    return json_answer(page_json(items, total, offset, limit))


def _start(service: Service, kind: type[Work[Any]], book: str, body: Input, wait: float, key: str | None) -> Started:
    request = kind.schema.model_validate(body.model_dump(exclude_unset=True) | {"book": book})
    return start(service, kind, request, wait, key)


@routes.post("/books/{id:snapshot}/risk", **starts(Job[BookRiskOut]))
def book_risk(
    service: Services, id: BookId, body: BookRiskIn, wait: Wait = 0, idempotency_key: IdempotencyKey = None
) -> Started:
    """Value and greeks by position, and netted by underlying under one smile dynamic."""
    return _start(service, RiskWork, id, body, wait, idempotency_key)


@routes.post("/books/{id:snapshot}/scenarios", **starts(Job[ScenariosOut]))
def book_scenarios(
    service: Services, id: BookId, body: ScenariosIn, wait: Wait = 0, idempotency_key: IdempotencyKey = None
) -> Started:
    """The P&L over a ladder of spots, vols and days, by full revaluation."""
    return _start(service, ScenariosWork, id, body, wait, idempotency_key)


@routes.post("/books/{id:snapshot}/explain", **starts(Job[ExplainOut]))
def explain_book(
    service: Services, id: BookId, body: ExplainIn, wait: Wait = 0, idempotency_key: IdempotencyKey = None
) -> Started:
    """The P&L between two sets of snapshots, by steps that add up and by greeks."""
    return _start(service, ExplainWork, id, body, wait, idempotency_key)


@routes.post("/books/{id:snapshot}/calendar", **starts(Job[CalendarOut]))
def book_calendar(
    service: Services, id: BookId, body: CalendarIn, wait: Wait = 0, idempotency_key: IdempotencyKey = None
) -> Started:
    """What is coming: expiries with pin risk, fixings, payments, calls to exercise, and barriers within reach."""
    return _start(service, CalendarWork, id, body, wait, idempotency_key)


def _rates_in(text: str | None) -> tuple[tuple[str, float], ...]:
    """The exchange rates in a query, such as `EURUSD:1.1,USDJPY:150`."""
    try:
        pairs = (each.split(":") for each in text.split(",")) if text else ()
        return tuple(_FX_RATES.validate_python({name.strip(): float(rate) for name, rate in pairs}).items())
    except ValueError:
        raise Invalid("give pairs with their rates, such as EURUSD:1.1,USDJPY:150", "fx_rates") from None


def _require_answerable(service: Service, question: Question) -> None:
    """Refuse a stream whose book does not exist, or whose total lacks an exchange rate."""
    stores = service.stores
    outline = stores.books.outline(question.reference)
    if currencies := question.currencies(stores, outline):
        latest = {name: stores.snapshots.resolve(f"latest:{name}") for name in outline.underlyings}
        currencies.pinned({name: each for name, each in latest.items() if each}, dict(question.fx_rates))


@routes.get(
    "/books/{id:snapshot}/events",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {}}}},
)
async def book_events(
    api: Apis,
    id: BookId,
    smile_dynamic: Dynamic | None = None,
    greeks: Annotated[bool, Query(description="If not, only prices, which come sooner.")] = True,
    currency: Annotated[Currency | None, Query(description="The reporting currency. Default: the book's.")] = None,
    group_by: Annotated[Name | None, Query(description="A tag, for `groups`.")] = None,
    fx_rates: Annotated[str | None, Query(description="Fixed rates, such as `EURUSD:1.1,USDJPY:150`.")] = None,
    limit: Annotated[int | None, Query(ge=1, le=10**9, description="End after so many events.", examples=[1])] = None,
) -> Response:
    """Server-sent events: the totals now, and again whenever an underlying has a new snapshot or tick.

    The data has `book`, `snapshots`, `totals`, `unpriced` and `warnings`, and with a reporting currency `total`, as
    `risk` gives them. A valuation that fails is an event named `problem`.
    """
    require_greeks(smile_dynamic, greeks)
    question = Question(id, smile_dynamic, greeks, currency, group_by, _rates_in(fx_rates))
    await api.wait_for(lambda: _require_answerable(api, question))
    require_room(question)
    return EventStream(api, totals_events(api, question, limit))


@routes.get("/books/{id:snapshot}", response_model=BookOut)
def get_book(service: Services, id: BookId) -> Json:
    """A book, with its positions as they were resolved."""
    books = service.stores.books
    summary = books.summary(id)
    return summary | {"positions": orjson.Fragment(books.positions(summary["id"]))}


@routes.delete("/books/{id:snapshot}", status_code=204)
async def delete_book(api: Apis, id: BookId) -> Response:
    """Delete a book. Jobs already accepted on it still run, and its streams end."""
    await api.wait_for(lambda: api.stores.books.delete(id))
    return Response(status_code=204)
