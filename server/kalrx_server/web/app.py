"""The FastAPI application."""

from importlib.metadata import version

from fastapi import FastAPI, Request, WebSocket, WebSocketDisconnect
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from starlette.exceptions import HTTPException

from kalrx.errors import KalrxError
from kalrx_server.errors import Refusal
from kalrx_server.settings.specs import Json
from kalrx_server.web import (
    access,
    activity,
    bands,
    calibration,
    connections,
    demodulate,
    design,
    monitoring,
    ogg,
    rest,
    schemas,
    sockets,
    static,
    wav,
)
from kalrx_server.web.messages import Reply, refuse
from kalrx_server.web.service import Service
from kalrx_server.web.sessions import Session


class _App(FastAPI):
    def openapi(self) -> Json:
        if not self.openapi_schema:
            components = super().openapi().setdefault("components", {})
            components.setdefault("schemas", {}).update(schemas.components())
        return super().openapi()


def create_app(service: Service) -> FastAPI:
    # FastAPI's own documentation pages load scripts from other hosts.
    app = _App(title="kalrx", version=version("kalrx"), docs_url=None, redoc_url=None, redirect_slashes=False)
    app.state.service = service
    routes = monitoring, connections, rest, bands, calibration, wav, ogg, demodulate, design, sockets, static
    for module in activity, *routes:
        app.include_router(module.router)
    app.add_api_websocket_route("/{path:path}", _no_such_socket)
    for kind in KalrxError, HTTPException, RequestValidationError:
        app.add_exception_handler(kind, _refused)
    app.add_exception_handler(WebSocketDisconnect, _closed)
    if origins := access.origins(service.options):
        app.add_middleware(CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"])
    app.add_middleware(access.Gate, options=service.options)
    return app


async def _no_such_socket(socket: WebSocket) -> None:
    async with Session(socket).admitted("none", "producers"):
        raise Refusal(404, "there is no WebSocket at this path")


async def _closed(socket: WebSocket, error: Exception) -> None:
    """The socket was refused, and has been told why."""


async def _refused(request: Request, error: Exception) -> Reply:
    if isinstance(error, HTTPException):
        return Reply(Refusal(error.status_code, error.detail).body, error.status_code, error.headers)
    if isinstance(error, RequestValidationError):
        return refuse(Refusal(422, "; ".join(f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())))
    assert isinstance(error, KalrxError)
    return refuse(Refusal.of(error))
