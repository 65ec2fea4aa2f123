"""Routes that FastAPI documents and this module runs.

FastAPI's general parameter solving costs more than pricing an option, and parses a body twice. Here
a route's parameters are known by name: `service`, `request`, `body` (validated straight from the
bytes, off the event loop when large), path parameters, headers, and query parameters.
"""

from collections.abc import Callable
from functools import partial
from inspect import Parameter, signature
from typing import Any

from fastapi import APIRouter, Request, params
from fastapi.routing import APIRoute
from pydantic import TypeAdapter, ValidationError
from starlette.types import Receive, Scope, Send

from app import limits
from app.compression import gunzip
from app.http.answers import invalid, problem_answer
from app.problems import Problem
from app.schemas.common import ProblemOut

_INLINE_BYTES = 32_768


async def read_body(scope: Scope, receive: Receive) -> bytes:
    """The body, unzipped if it says that it is zipped, and refused as soon as it is too large."""
    chunks, size, zipped = [], 0, False
    for name, value in scope["headers"]:
        if name == b"content-length" and int(value) > limits.BODY_BYTES:
            raise _too_large()
        if name == b"content-encoding" and value.lower() != b"identity":
            if value.lower() != b"gzip":
                raise Problem(400, "unreadable", "Content-Encoding must be gzip, or absent")
            zipped = True
    while True:
        message = await receive()
        if message["type"] != "http.request":
            raise Problem(400, "unreadable", "the connection closed before the body was complete")
        chunks.append(message.get("body", b""))
        size += len(chunks[-1])
        if size > limits.BODY_BYTES:
            raise _too_large()
        if not message.get("more_body"):
            body = b"".join(chunks)
            return await scope["app"].state.service.compute(partial(gunzip, body)) if zipped else body


def _too_large() -> Problem:
    return Problem(413, "too_large", f"the body is larger than the limit of {limits.BODY_BYTES // 2**20} MiB")


class Route(APIRoute):
    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        super().__init__(path, endpoint, **options)
        parameters = dict(signature(endpoint).parameters)
        self._body = _bare(parameters.pop("body").annotation) if "body" in parameters else None
        self._wants_request = parameters.pop("request", None) is not None
        self._wants_service = parameters.pop("service", None) is not None
        self._headers: dict[str, TypeAdapter[Any]] = {}
        self._query: dict[str, TypeAdapter[Any]] = {}
        for name, parameter in parameters.items():
            if name not in self.param_convertors:
                (self._headers if _is_header(parameter) else self._query)[name] = TypeAdapter(parameter.annotation)
        self.app = self._serve

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope["skewd.route"] = self.path_format
        try:
            response = await self.endpoint(**await self._arguments(scope, receive))
        except Exception as error:
            response = problem_answer(error)
        await response(scope, receive, send)

    async def _arguments(self, scope: Scope, receive: Receive) -> dict[str, Any]:
        service, arguments = scope["app"].state.service, dict(scope["path_params"])
        if self._wants_service:
            arguments["service"] = service
        if scope["query_string"] or self._headers or self._wants_request:
            request = Request(scope, receive)
            arguments |= self._named(request)
            if self._wants_request:
                arguments["request"] = request
        if self._body is not None:
            sent, parse = (
                (await read_body(scope, receive)).removeprefix(b"\xef\xbb\xbf"),
                self._body.model_validate_json,
            )
            try:
                arguments["body"] = (
                    parse(sent) if len(sent) < _INLINE_BYTES else await service.compute(lambda: parse(sent))
                )
            except ValidationError as error:
                raise invalid(error) from None
        return arguments

    def _named(self, request: Request) -> dict[str, Any]:
        given = [(name, value, self._query.get(name)) for name, value in request.query_params.multi_items()]
        for name, reader in self._headers.items():
            given += [(name, value, reader) for value in request.headers.getlist(name.replace("_", "-"))]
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


def _bare(annotation: Any) -> Any:
    return getattr(annotation, "__origin__", annotation)


def _is_header(parameter: Parameter) -> bool:
    return any(isinstance(each, params.Header) for each in getattr(parameter.annotation, "__metadata__", ()))


def router(tag: str, prefix: str = "/v1") -> APIRouter:
    problem: Any = {
        "model": ProblemOut,
        "description": "A problem, whose `code` is stable and whose `detail` says what to change.",
    }
    return APIRouter(prefix=prefix, tags=[tag], route_class=Route, responses={"4XX": problem, 503: problem})
