"""The operator's list of connections."""

from fastapi import APIRouter, Depends, Request, Response

from kalrx_server.web import access
from kalrx_server.web.messages import Reply
from kalrx_server.web.rest import BEARER
from kalrx_server.web.schemas import REFUSALS
from kalrx_server.web.service import service_of


def _may_control(request: Request) -> None:
    access.require(request, "control")


router = APIRouter(prefix="/v1/connections", responses=REFUSALS, dependencies=[BEARER, Depends(_may_control)])


@router.get("")
async def list_connections(request: Request) -> Reply:
    """Those of this process that carry signal, the costliest first."""
    return Reply({"connections": service_of(request).seats.describe()})


@router.delete("/{connection}", status_code=204)
async def end_connection(request: Request, connection: str) -> Response:
    service_of(request).seats.end(connection)
    return Response(status_code=204)
