"""The ASGI application."""

from importlib.metadata import version
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import Match

from app.api.prices.routes import prices
from app.api.status import page
from app.catalogue import ROUTERS
from app.http.middleware import Guard, Recorder, needs_key
from app.http.responses import json_answer, problem_answer
from app.http.route import ConstantRoute, FastPath, Route
from app.settings import Settings

_DESCRIPTION = """
Post a market snapshot, then ask it for forwards, strikes, vols, densities and prices, or start a job on it.

Every example works as it stands once the example of `POST /v1/snapshots` has been sent.
Rates, vols and deltas are decimals. A time is years, an ISO date, a timestamp or a tenor.
"""
_RELEASED_NAMES = {
    b"app__schemas__market__dates__EventIn": b"app__terms__dates__EventIn",
    b"app__schemas__instruments__scripts__EventIn": b"app__terms__scripts__EventIn",
}


def create_app(settings: Settings) -> FastAPI:
    """Build the ASGI application. The process that serves it sets `state.service`."""
    app = FastAPIOffline(
        title="skewd",
        version=version("skewd"),
        description=_DESCRIPTION,
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False},  # even the check costs a fast request 7%
        separate_input_output_schemas=False,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    ours = [route for each in ROUTERS for route in each.routes if isinstance(route, Route)]
    app.add_middleware(FastPath, next(route for route in ours if route.endpoint is prices))
    app.add_middleware(Guard, settings)
    if settings.cors_origins:
        exposed = ["Location", "Retry-After", "X-Request-ID"]
        app.add_middleware(CORSMiddleware, settings.cors_origins, ["*"], ["*"], expose_headers=exposed)
    app.add_middleware(Recorder, settings)
    app.router.routes[:0] = ours
    app.router.routes += page.routes
    app.add_exception_handler(HTTPException, _unrouted)
    app.router.routes.insert(len(ours), _document_route(app))
    return app


def _document_route(app: FastAPI) -> Route:
    """The route of /openapi.json, in place of FastAPI's own. The document takes seconds, so the pool makes it."""

    def openapi() -> Response:
        return json_answer(_described(app.openapi()))

    return ConstantRoute("/openapi.json", openapi, methods=["GET"], include_in_schema=False)


def routes_by_id(app: FastAPI) -> dict[str, Route]:
    """The application's routes, by the id that a call to the pool names."""
    return {route.unique_id: route for route in app.routes if isinstance(route, Route)}


async def _unrouted(request: Request, error: Exception) -> Response:
    answer = problem_answer(error)
    if answer.status_code == 405:
        answer.headers["Allow"] = ", ".join(_allowed(request))
    return answer


def _allowed(request: Request) -> list[str]:
    """The methods of every route with this path; the router knows only those of the first."""
    routes = [route for route in request.app.routes if route.matches(request.scope)[0] != Match.NONE]
    methods = {method for route in routes for method in getattr(route, "methods", None) or ("GET",)}
    return sorted(methods | {"HEAD"} if "GET" in methods else methods)


def _with_released_names(document: dict[str, Any]) -> dict[str, Any]:
    """Give schemas their released names, which generated clients use.

    pydantic names two schemas of one class name after their modules.
    """
    text = orjson.dumps(document)
    for generated, released in _RELEASED_NAMES.items():
        text = text.replace(generated, released)
    return orjson.loads(text)


def _described(document: dict[str, Any]) -> dict[str, Any]:
    """The OpenAPI document, with problems under their own media type and each example beside its body."""
    document = _with_released_names(document)
    schemas = document["components"]["schemas"]
    document["tags"] = [{"name": name} for name in ("snapshots", "queries", "jobs", "panels", "risk")]
    bearer = {"type": "http", "scheme": "bearer", "description": "One of SKEWD_API_KEYS, where those are set."}
    document["components"]["securitySchemes"] = {"key": bearer}
    for path, operation in ((path, each) for path, methods in document["paths"].items() for each in methods.values()):
        if needs_key(path):
            operation["security"] = [{"key": []}, {}]
        for status_code in ("4XX", "503"):
            problem = {"schema": {"$ref": "#/components/schemas/ProblemOut"}}
            operation["responses"][status_code]["content"] = {"application/problem+json": problem}
        for parameter in operation.get("parameters", ()):
            if examples := parameter["schema"].get("examples"):
                parameter["example"] = examples[0]
        if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
            schema = body["schema"]
            body["example"] = (schema.pop("examples", None) or schemas[schema["$ref"].split("/")[-1]]["examples"])[0]
    return document
