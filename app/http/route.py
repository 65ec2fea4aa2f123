"""Custom FastAPI route classes, which parse parameters and run a handler on the event loop or in the process pool.

A route that is a coroutine runs in the API, and may only wait. Any other runs in a process of the pool, its body's
parsing included, unless the body is small and says that it is `light`.

FastAPI's general parameter solving costs more than pricing an option. Here a route's parameters are known by name:
`service` or `api`, `snapshot`, `body`, `upload`, path parameters, headers, and query parameters.

A route's function gives it its operation id, which is promised, and the first sentence of its docstring its summary.
"""

import asyncio
import re
import uuid
from collections.abc import Callable, Coroutine, Iterable, Sequence
from inspect import Parameter, iscoroutinefunction, signature
from typing import Any
from urllib.parse import parse_qsl, quote

from fastapi import APIRouter, params
from fastapi.routing import APIRoute
from pydantic import TypeAdapter, ValidationError
from starlette.responses import Response
from starlette.routing import Match
from starlette.types import ASGIApp, Receive, Scope, Send

from app import limits, logs, metrics
from app.http.bodies import Body, require_short_lists, unzipped
from app.http.calls import Call
from app.http.market_cache import NONE
from app.http.responses import invalid, json_answer, problem_answer
from app.http.service import Api, Service
from app.http.starting import Started, started_answer
from app.http.uploads import Upload
from app.problems import Problem
from app.schemas.common import Json, ProblemOut
from app.store.markets import Loaded

_INLINE_BYTES = 32_768
_GIVEN = ("service", "api", "snapshot", "body", "upload")
_CALLER_LEFT = 499  # for the log and the metrics; nobody is there to be sent it


class Route(APIRoute):
    """A FastAPI route that parses its own parameters, and runs its function on the event loop or in the pool."""

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        if options.get("dependencies"):
            raise TypeError(f"{path}: a Route runs no dependencies; do the check in the function or in a middleware")
        super().__init__(path, endpoint, **options | {"operation_id": endpoint.__name__})
        self.summary, self.description = _summary_and_rest(self.description)
        parameters = signature(endpoint).parameters
        self._takes = {name for name in _GIVEN if name in parameters}
        self._body = _bare(parameters["body"].annotation) if "body" in parameters else None
        self._may_be_light, self._waits = hasattr(self._body, "light"), iscoroutinefunction(endpoint)
        self._headers: dict[str, TypeAdapter[Any]] = {}
        self._query: dict[str, TypeAdapter[Any]] = {}
        for name, parameter in parameters.items():
            if name not in _GIVEN and _is_dependency(parameter):
                raise TypeError(f"{path}: a Route cannot supply {name!r} by a dependency; it gives only {_GIVEN}")
            if name not in self.param_convertors and name not in _GIVEN:
                (self._headers if _is_header(parameter) else self._query)[name] = TypeAdapter(parameter.annotation)
        self.suffix = path.partition("{id:snapshot}")[2].encode()
        self.app = self._serve

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        """Match a request to this route. A slash that was sent as %2F belongs to the underlying's name."""
        match, child_scope = super().matches(scope)
        if match != Match.NONE and self.suffix and not scope["raw_path"].endswith(self.suffix):
            return Match.NONE, {}
        return match, child_scope

    def answer(self, service: Service, call: Call, body: bytes, snapshot: Loaded | None) -> Response | Started:
        """Parse a call and run the route's function, in a process of the pool."""
        arguments = self._arguments(service, call.path_params, call.query, call.headers)
        body = unzipped(body, call.headers)
        if self._body is not None:
            require_short_lists(body)
            arguments["body"] = self._parsed(body)
        elif "upload" in self._takes:
            arguments["upload"] = Upload(dict(call.headers).get("content-type", ""), body)
        return self._called(arguments, snapshot, call.warnings)

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope["skewd.route"], api = self.path_format, scope["app"].state.service
        body = Body(api)
        try:
            response = await self._respond(api, scope, receive, body)
            api.connections.require_room_for(len(getattr(response, "body", b"")))
        except Exception as error:
            if self._may_be_a_name(scope, error):
                whole = quote(scope["path_params"]["id"] + self.suffix.decode(), safe="")
                await scope["app"].router({**scope, "raw_path": whole.encode(), "path_params": {}}, receive, send)
                return
            response = problem_answer(error)
        finally:
            body.let_go()
        await response(scope, receive, send)

    async def _respond(self, api: Api, scope: Scope, receive: Receive, body: Body) -> Response:
        query, path_params = scope["query_string"].decode("latin-1"), scope["path_params"]
        arguments = self._arguments(api, path_params, query, _headers(scope) if self._headers else ())
        if self._waits and arguments.get("wait"):
            return await _while_caller_stays(self.endpoint(**arguments), receive)
        if self._waits:
            return _response(await self.endpoint(**arguments))
        if self._takes & {"body", "upload"}:
            await body.read(scope, receive)
        is_light = False
        if self._may_be_light and body.size < _INLINE_BYTES and not body.is_zipped:
            arguments["body"] = self._parsed(b"".join(body.chunks))
            is_light = arguments["body"].light and api.has_light_kernels
        snapshot_id, loaded, warnings = await api.markets.find(path_params["id"]) if "snapshot" in self._takes else NONE
        if is_light and (loaded or not snapshot_id):
            if loaded and not loaded.is_read_in:
                await api.wait_for(loaded.read_in)
            if not (loaded and loaded.market.carry.dividends.has_cash):  # which leave few closed forms
                return _response(self._called(arguments, loaded, warnings))
        ticket, request_id = uuid.uuid4().hex, logs.REQUEST_ID.get()
        call = Call(
            route=self.unique_id,
            path_params=path_params,
            query=query,
            headers=_headers(scope),
            request_id=request_id,
            ticket=ticket,
            snapshot=snapshot_id,
            api_has_market=bool(loaded),
        )
        call.warnings += warnings
        return await _while_caller_stays(self._in_the_pool(api, call, body, loaded), receive)

    async def _in_the_pool(self, api: Api, call: Call, body: Body, loaded: Loaded | None) -> Response:
        reply, answer = await api.pool.call(call, body.chunks, loaded)
        body.let_go()
        metrics.count_builds(reply.build_seconds)
        if reply.started:
            return await started_answer(api, Started(*reply.started))
        return Response(answer, reply.status, reply.headers)

    def _called(self, arguments: dict[str, Any], snapshot: Loaded | None, warnings: Sequence[Json] = ()) -> Any:
        if snapshot is None:
            return _response(self.endpoint(**arguments))
        answer = {"snapshot": snapshot.id, "warnings": [], **self.endpoint(snapshot=snapshot, **arguments)}
        return json_answer(answer | {"warnings": [*warnings, *answer["warnings"]]} if warnings else answer)

    def _parsed(self, body: bytes) -> Any:
        assert self._body is not None
        try:
            return self._body.model_validate_json(body.removeprefix(b"\xef\xbb\xbf"))
        except ValidationError as error:
            raise invalid(error) from None

    def _arguments(
        self, service: Service, path_params: dict[str, str], query: str, headers: Iterable[tuple[str, str]]
    ) -> dict[str, Any]:
        """The arguments of the route's function, except the body and the snapshot."""
        arguments: dict[str, Any] = {} if "snapshot" in self._takes else dict(path_params)
        for name in self._takes & {"service", "api"}:
            arguments[name] = service
        return arguments | self._named(query, headers) if query or headers else arguments

    def _named(self, query: str, headers: Iterable[tuple[str, str]]) -> dict[str, Any]:
        given = [(name, value, self._query.get(name)) for name, value in parse_qsl(query, keep_blank_values=True)]
        for header, value in headers:
            if "_" not in header and (name := header.replace("-", "_")) in self._headers:
                given.append((name, value, self._headers[name]))
        values: dict[str, Any] = {}
        for name, value, adapter in given:
            if adapter is None or name in values:
                known = ", ".join(self._query) or "none"
                detail = (
                    "is given twice" if adapter else f"is not a query parameter of this route, which takes: {known}"
                )
                raise Problem(422, "invalid", f"{name[: limits.NAME]} {detail}", [([name[: limits.NAME]], detail)])
            try:
                values[name] = adapter.validate_python(value)
            except ValidationError as error:
                raise invalid(error, name) from None
        return values

    def _may_be_a_name(self, scope: Scope, error: Exception) -> bool:
        """Where there is no underlying A, latest:A/input is tried as the underlying A/input."""
        if not (self.suffix and scope["method"] == "GET" and scope["path_params"]["id"].startswith("latest:")):
            return False
        return isinstance(error, Problem) and error.status == 404


class ConstantRoute(Route):
    """A route whose answer never changes. The pool makes it once, even if its caller leaves, and the API keeps it."""

    _making: asyncio.Task[Response] | None = None

    async def _respond(self, api: Api, scope: Scope, receive: Receive, body: Body) -> Response:
        if self._making is None:
            call = Call(self.unique_id, {}, "", [], logs.REQUEST_ID.get(), ticket="")
            self._making = asyncio.create_task(self._in_the_pool(api, call, Body(api), None))
            self._making.add_done_callback(self._forget_a_failure)
        made = await asyncio.shield(self._making)
        return Response(made.body, made.status_code, made.headers)

    def _forget_a_failure(self, making: asyncio.Task[Response]) -> None:
        if making.cancelled() or making.exception() or making.result().status_code != 200:
            self._making = None


class FastPath:
    """Middleware that takes the busiest route's requests past FastAPI's own, which cost more than a vanilla does."""

    def __init__(self, app: ASGIApp, route: Route) -> None:
        self.app, self.route = app, route

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "POST" and not scope.get("root_path"):
            matched = self.route.path_regex.match(scope["path"])
            if matched and scope["raw_path"].endswith(self.route.suffix):
                scope["path_params"] = matched.groupdict()
                return await self.route.app(scope, receive, send)
        return await self.app(scope, receive, send)


async def _while_caller_stays(work: Coroutine[Any, Any, Response], receive: Receive) -> Response:
    async def left() -> None:
        while (await receive())["type"] != "http.disconnect":
            pass

    working, leaving = asyncio.create_task(work), asyncio.create_task(left())
    try:
        await asyncio.wait([working, leaving], return_when=asyncio.FIRST_COMPLETED)
        return working.result() if working.done() else Response(status_code=_CALLER_LEFT)
    finally:
        working.cancel()
        leaving.cancel()


def _summary_and_rest(docstring: str) -> tuple[str, str]:
    """Split a docstring into its first sentence, which is the route's summary, and the rest."""
    first, *rest = re.split(r"\.(?:\s+|$)", docstring, maxsplit=1)
    return " ".join(first.split()), "".join(rest)


def _response(answer: Any) -> Any:
    return json_answer(answer) if isinstance(answer, dict) else answer


def _headers(scope: Scope) -> list[tuple[str, str]]:
    return [(name.decode("latin-1"), value.decode("latin-1")) for name, value in scope["headers"]]


def _bare(annotation: Any) -> Any:
    return getattr(annotation, "__origin__", annotation)


def _is_dependency(parameter: Parameter) -> bool:
    marks = (parameter.default, *getattr(parameter.annotation, "__metadata__", ()))
    return any(isinstance(mark, params.Depends) for mark in marks)


def _is_header(parameter: Parameter) -> bool:
    return any(isinstance(each, params.Header) for each in getattr(parameter.annotation, "__metadata__", ()))


def router(tag: str, prefix: str = "/v1") -> APIRouter:
    """A router of `Route`s under one OpenAPI tag, with their problem responses documented."""
    problem: Any = {
        "model": ProblemOut,
        "description": "A problem, whose `code` is stable and whose `detail` says what to change.",
    }
    return APIRouter(prefix=prefix, tags=[tag], route_class=Route, responses={"4XX": problem, 503: problem})
