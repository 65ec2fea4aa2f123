"""JSON responses, and every failure as a problem document."""

import logging
from collections.abc import Mapping
from typing import Any

import redis
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response

from app import limits, logs
from app.problems import Loc, Problem, located
from app.schemas.common import FIRST_TRY
from app.store import invalidation
from app.store.connection import UnknownFormat, dumps, is_full
from engine.errors import EngineError

_MOST_ERRORS = 20
_UNIONS = ("quotes", "discount_curve", "asset_yield_curve", "model", "method")
_FORMS = ("<form>", "<number>", "<text>", "<list>", "<object>")
_VOLS = ("vol", "vols", "atm", "bid_vols", "ask_vols")
_SIZES = (
    "paths",
    "steps",
    "nodes",
    "points",
    "fixings",
    "periods",
    "factors",
    "grid",
    "days",
    "days_before_end",
    "times",
    "maturity",
    "wait",
    "limit",
)
_log = logging.getLogger(__name__)


def json_answer(content: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """A response with `content` as its JSON body."""
    return Response(dumps(content), status, headers, "application/json")


def problem_answer(error: Exception) -> Response:
    """Any exception as a problem response, with the headers that its status calls for."""
    problem = _as_problem(error)
    headers = dict(error.headers or {}) if isinstance(error, HTTPException) else {}
    if problem.status in (429, 503):
        headers["Retry-After"] = "1"
    elif problem.status == 408:
        headers["Connection"] = "close"
    elif problem.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    return Response(dumps(problem.document()), problem.status, headers, "application/problem+json")


def _as_problem(error: Exception) -> Problem:
    if isinstance(error, Problem):
        return error
    if isinstance(error, EngineError):
        return Problem.of(error)
    if isinstance(error, HTTPException):
        code = {404: "not_found", 405: "method_not_allowed"}.get(error.status_code, "unreadable")
        return Problem(error.status_code, code, f"{error.detail}; /docs lists the routes")
    if isinstance(error, redis.RedisError):
        return _store_problem(error)
    if isinstance(error, UnknownFormat):
        return Problem(422, "unsupported", str(error))
    _log.error("request failed", exc_info=error)
    return Problem(500, "internal", "the request met a fault in skewd; the log has the details under its X-Request-ID")


def _store_problem(error: redis.RedisError) -> Problem:
    if invalidation.disk_is_full() or "MISCONF" in str(error):
        detail = "the store's disk is full, so nothing was saved; make room on it"
    elif is_full(error):
        detail = "the store is full, so nothing was saved; delete snapshots and jobs, or give it more memory"
    else:
        return Problem(
            503, "store_unavailable", f"the store is not answering ({type(error).__name__}); try again shortly"
        )
    logs.now_and_then("error", detail, {"code": "store_full"})
    return Problem(503, "store_full", detail)


def invalid(error: ValidationError, field: str | None = None) -> Problem:
    """A problem that names each field at fault. It never echoes a value, which may be huge or NaN."""
    failures = error.errors(include_url=False, include_input=False)
    failures = [failure for failure in failures if FIRST_TRY not in failure["loc"]][:_MOST_ERRORS] or failures[
        :_MOST_ERRORS
    ]
    if failures[0]["type"] == "json_invalid":
        if "recursion" in failures[0]["msg"]:
            return Problem(400, "limit", f"the body nests deeper than the limit of {limits.NESTING}")
        return Problem(400, "unreadable", f"the body must be JSON in UTF-8. {failures[0]['msg']}")
    errors, code, data = [], "invalid", dict[str, Any]()
    for failure in failures:
        loc = [field] if field else _without_tags(failure["loc"])
        detail = failure["msg"].removeprefix("Value error, ")
        cause = failure.get("ctx", {}).get("error")
        if isinstance(cause, EngineError):
            code, loc, data = cause.code, [*loc, *cause.loc], cause.data | data
        elif failure["type"] in ("too_long", "string_too_long"):
            most = failure["ctx"]["max_length"]
            code, detail = "limit", f"is longer than the limit of {most}"
        elif failure["type"] == "extra_forbidden":
            detail = "is not a field here; check its spelling against /docs"
            data.setdefault("unknown_fields", []).append(loc)
        elif failure["type"].startswith("union_tag"):
            expected = failure["ctx"].get("expected_tags")
            loc, detail = [*loc, "type"], f"must be one of {expected}" if expected else "is required"
        elif failure["type"] == "less_than_equal":
            code, detail = _too_high(loc, detail, code)
        errors.append((loc, detail))
    return Problem(422, code, "; ".join(located(*each) for each in errors[:5]), errors, **data)


def _too_high(loc: Loc, detail: str, code: str) -> tuple[str, str]:
    """The code and the detail for a number above its maximum, which for some fields is a stated limit."""
    name = next((part for part in reversed(loc) if isinstance(part, str)), "")
    if name in (*_VOLS, "rate", "rates"):
        code = "limit" if name in _VOLS else code
        return code, f"{detail}; rates and vols are decimals, so 20% is 0.2"
    is_size = name.endswith(_SIZES) and "discount" not in str(loc)
    return ("limit", f"{detail}, which is its limit") if is_size else (code, detail)


def _without_tags(loc: Loc) -> list[str | int]:
    """An error's location without the union tags that pydantic adds, since a user's path has no such step."""
    path: list[str | int] = []
    for index, part in enumerate(loc):
        is_type = (index == 1 and loc[0] in _UNIONS) or (index == 2 and loc[0] == "instruments")
        is_type |= index == 3 and loc[0] == "positions" and loc[2] in ("instrument", *_UNIONS)
        if not is_type and part not in _FORMS:
            path.append(part[: limits.NAME] if isinstance(part, str) else part)
    return path
