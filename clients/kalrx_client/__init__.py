"""Clients of a kalrx server: `Client` blocks, and `AsyncClient` is the same for asyncio."""

from kalrx_client.asynchronous import AsyncClient
from kalrx_client.blocking import Client
from kalrx_client.errors import Disconnected, ServerError
from kalrx_client.feeds import Frame, Gap

__all__ = ["AsyncClient", "Client", "Disconnected", "Frame", "Gap", "ServerError"]
