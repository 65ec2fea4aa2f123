"""The ASGI application."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware

from app.http.answers import problem_answer
from app.http.gate import Guard, Recorder, needs_key
from app.http.service import Service
from app.routes import black, imports, jobs, page, panels, queries, risk, snapshots, status
from app.settings import Settings

_DESCRIPTION = """
Post a market snapshot, then ask it for forwards, strikes, vols, densities and prices, or start a job on it.

Every example works as it stands once the example of `POST /v1/snapshots` has been sent.
Rates, vols and deltas are decimals. A time is years, an ISO date, a timestamp or a tenor.
"""


def create_app(settings: Settings | None = None) -> FastAPI:
    app = FastAPIOffline(
        title="skewd",
        version=version("skewd"),
        description=_DESCRIPTION,
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False},  # even the check costs a fast request 7%
        separate_input_output_schemas=False,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    app.state.service = Service(settings := settings or Settings())
    app.add_middleware(Guard, settings)
    if settings.cors_origins:
        exposed = ["Location", "Retry-After", "X-Request-ID"]
        app.add_middleware(CORSMiddleware, settings.cors_origins, ["*"], ["*"], expose_headers=exposed)
    app.add_middleware(Recorder, settings)
    # Routes are tried in order, so the busiest go first.
    groups = (queries, imports, snapshots, black, jobs, panels, risk, status)
    app.router.routes[:0] = [route for group in groups for route in group.routes.routes]
    app.router.routes += page.routes
    app.add_exception_handler(HTTPException, _unrouted)
    app.openapi_schema = _described(app.openapi())
    return app


async def _unrouted(request: Request, error: Exception) -> Response:
    return problem_answer(error)


def _described(document: dict[str, Any]) -> dict[str, Any]:
    """The OpenAPI document, with problems under their own media type and each example beside its body."""
    schemas = document["components"]["schemas"]
    document["tags"] = [{"name": name} for name in ("snapshots", "queries", "jobs", "panels", "risk")]
    bearer = {"type": "http", "scheme": "bearer", "description": "One of SKEWD_API_KEYS, where those are set."}
    document["components"]["securitySchemes"] = {"key": bearer}
    for path, operation in ((path, each) for path, methods in document["paths"].items() for each in methods.values()):
        if needs_key(path):
            operation["security"] = [{"key": []}, {}]
        operation["operationId"] = operation["summary"].lower().replace(" ", "_")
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
