"""POST /v1/design: a stated config's gains, errors and threshold. It changes nothing."""

from fastapi import APIRouter, Depends, Request

from kalrx_server.settings import spelling
from kalrx_server.settings.specs import Json
from kalrx_server.web import access
from kalrx_server.web.messages import Reply
from kalrx_server.web.rest import BEARER, Body
from kalrx_server.web.schemas import REFUSALS, content
from kalrx_server.web.service import service_of


def _may_listen(request: Request) -> None:
    access.require(request, "listen")


router = APIRouter(responses=REFUSALS, dependencies=[BEARER, Depends(_may_listen)])


def _report(body: Json) -> Json:
    from kalrx.theory import design

    config, truth = {key: value for key, value in body.items() if key != "truth"}, body.get("truth")
    truth = spelling.receiver(truth, ()) if isinstance(truth, dict) else truth
    return design(spelling.receiver(config, ()), truth)


@router.post("/v1/design", openapi_extra={"requestBody": content("Design") | {"required": True}})
async def design(request: Request, body: Body) -> Reply:
    service = service_of(request)
    await service.backend()
    async with service.seats.take("private", request, access.role_of(request)):
        return Reply(await service.designer(_report, body))
