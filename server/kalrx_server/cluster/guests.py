"""What a node's own connections want of one stream. It outlasts the node's connection to NATS."""

from dataclasses import dataclass, field

from kalrx_server.cluster.frames import Relay
from kalrx_server.errors import Refusal
from kalrx_server.output.listeners import Encoded, Fanout
from kalrx_server.output.spectrum import Analyser, Block
from kalrx_server.settings.specs import Json, pinned


class Spectra(Fanout):
    """Passes over samples that are replayed."""

    def __init__(self) -> None:
        super().__init__(Analyser)
        self._shown = 0.0

    def encode(self, value: Block) -> Encoded:
        if (value.start + 1) / value.rate < self._shown:
            return []
        self._shown = (value.start + len(value.samples)) / value.rate
        return super().encode(value)


@dataclass(eq=False)
class Guests:
    """Spectra and private receivers run on their visitor's node, and so need no lease."""

    spectra: Spectra = field(default_factory=Spectra)
    private: dict[str, Json] = field(default_factory=dict)
    """Values like the catalog's, by name, with the stream's `centre` when each was tuned."""
    relays: dict[str, Relay] = field(default_factory=dict)
    """By the receiver's id."""

    shed: int = 0

    def follow(self, centre: float | None) -> None:
        for name, value in self.private.items():
            keys = pinned(value["config"], value["centre"], centre)
            self.private[name] = value | {"config": keys, "centre": centre}

    def send_away(self, name: str, reason: Refusal) -> None:
        if value := self.private.pop(name, None):
            self.shed += 1
            if relay := self.relays.get(value["id"]):
                relay.fanout.end(reason)

    def end(self, reason: Refusal) -> None:
        self.private.clear()
        for fanout in self.spectra, *(relay.fanout for relay in self.relays.values()):
            fanout.end(reason)
