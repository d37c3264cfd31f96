"""Every error leaves as `application/problem+json`."""

import json
import math
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

import tightlip
from tightlip import wire

MEDIA_TYPE = "application/problem+json"


def described(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The errors of a route, for its OpenAPI description."""
    content = {MEDIA_TYPE: {"schema": wire.Problem.model_json_schema()}}
    return {status: {"content": content} for status in statuses}


def problem(error: tightlip.Error) -> Response:
    headers = {}
    if isinstance(error, tightlip.RateLimited):
        headers["Retry-After"] = str(max(1, math.ceil(error.retry_after)))
    elif isinstance(error, tightlip.Unavailable):
        headers["Retry-After"] = "1"
    elif isinstance(error, tightlip.AuthenticationError):
        headers["WWW-Authenticate"] = "Bearer"
    if isinstance(error, tightlip.FunctionError):
        return _reply(error.status, error.code, error.message, headers, error.traceback)
    # Only a dry run raises QueryFailed here, and it was free.
    if isinstance(error, tightlip.QueryFailed):
        detail = f"This dry run was free. A real query would fail, saying: {error}"
        return problem(tightlip.QueryRejected(detail))
    return _reply(error.status, error.code, str(error), headers)


def _reply(
    status: int, code: str, detail: str, headers: dict[str, str], traceback: str | None = None
) -> Response:
    title = HTTPStatus(status).phrase
    body = wire.Problem(title=title, status=status, detail=detail, code=code, traceback=traceback)
    return Response(json.dumps(body.model_dump(exclude_none=True)), status, headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    @app.exception_handler(tightlip.Error)
    async def known(_: Request, error: tightlip.Error) -> Response:
        return problem(error)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        return problem(tightlip.QueryRejected(wire.explain(error.errors())))

    @app.exception_handler(HTTPException)
    async def unrouted(_: Request, error: HTTPException) -> Response:
        code = tightlip.NotFound.code if error.status_code == 404 else tightlip.Error.code
        return _reply(error.status_code, code, error.detail, dict(error.headers or {}))

    @app.exception_handler(Exception)
    async def unexpected(_: Request, __: Exception) -> Response:
        return problem(tightlip.Error("The server met a fault. The operator's log has more."))
