"""Builds the HTTP application from the routes and the page's files, and explains its errors."""

import sqlite3
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.responses import HTMLResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from controller.runtime.daemon import Daemon
from controller.runtime.what_if import WhatIf
from controller.site.errors import InputError, quoted
from controller.site.web import Web
from controller.web import commands, queries, what_if
from controller.web.assets import STATIC, fill_in, plotly_script
from controller.web.auth import AuthMiddleware
from controller.web.driver import routes as driver_routes
from controller.web.replies import ErrorResponse, Json, refusal

DESCRIPTION = (
    "Power and heat are in kW, positive into the site's bus. Times are ISO 8601 with an offset. "
    "Writes need an operator's bearer token. Reads need a viewer's where the server listens beyond loopback."
)


def build_app(daemon: Daemon, web: Web, comparer: WhatIf) -> ASGIApp:
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(
        title="emsd",
        version=version("emsd"),
        description=DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        default_response_class=Json,
        responses={"4XX": {"model": ErrorResponse, "description": "Refused"}},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.daemon, app.state.web, app.state.comparer = daemon, web, comparer
    app.state.readers, app.state.page_html = queries.Readers(daemon, web), fill_in("page.html")
    for router in (queries.router, commands.router, what_if.router):
        app.include_router(router)
    driver_routes.mount(app, daemon, web)
    app.add_api_route("/", _page, include_in_schema=False)
    app.mount("/static/vendor", StaticFiles(directory=plotly_script().parent))
    app.mount("/static", StaticFiles(directory=STATIC))
    for kind in (InputError, RequestValidationError, HTTPException, sqlite3.Error):
        app.add_exception_handler(kind, _explain)
    _describe_token(app)
    return AuthMiddleware(GZipMiddleware(app, minimum_size=20_000, compresslevel=2), web)


async def _page(request: Request) -> Response:
    return HTMLResponse(request.app.state.page_html)


def _describe_token(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        for operations in document["paths"].values():
            for method, operation in operations.items():
                operation["security"] = [{"token": []}, {}] if method == "get" else [{"token": []}]
        return document

    app.openapi = openapi  # type: ignore[method-assign]


async def _explain(_: Request, error: Exception) -> Response:
    match error:
        case InputError():
            return refusal(422, error.cause, error.remedy)
        case RequestValidationError():
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"][1:]))
            if first["type"] == "json_invalid" or (not place and first["type"] != "value_error"):
                return refusal(422, "the body is not a JSON object", "see /openapi.json")
            cause, _semicolon, remedy = first["msg"].removeprefix("Value error, ").partition("; ")
            return refusal(
                422, f"{quoted(place)}: {cause}" if place else cause, remedy or "see /openapi.json"
            )
        case HTTPException():
            refused = refusal(error.status_code, error.detail)
            refused.headers.update(error.headers or {})
            return refused
    return refusal(503, f"the history cannot be read: {error}", "see the alarms")
