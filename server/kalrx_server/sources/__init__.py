"""Where a stream's samples come from, when no producer sends them."""

from kalrx_server.backend import Inlet
from kalrx_server.settings import bands
from kalrx_server.settings.specs import (
    FileSource,
    RtlTcpSource,
    SimulatorSource,
    SoapySource,
    StdinSource,
    StreamSpec,
    ZmqSource,
)
from kalrx_server.sources import network, paced, rtl_tcp, soapy, stdin, zeromq
from kalrx_server.sources.link import Link
from kalrx_server.sources.policy import Policy

__all__ = ["Link", "complete", "run"]
_REPLUG_SECONDS = 2.0


def complete(spec: StreamSpec, policy: Policy) -> StreamSpec:
    """`spec` with what its source supplies, if the operator allows it. This may open files, or a radio."""
    policy.check(spec.source)
    supplied: dict[str, object] = {"format": spec.datatype}
    match spec.source:
        case FileSource():
            with paced.Tape(spec, spec.source, policy) as tape:
                supplied = tape.supplied
        case SimulatorSource():
            supplied["sample_rate"] = spec.sample_rate or 192_000
        case SoapySource():
            supplied["sample_rate"] = soapy.sample_rate(spec, spec.source)
        case ZmqSource():
            zeromq.require()
    return StreamSpec.parse(bands.settled(StreamSpec.parse(spec.to_dict() | supplied)))


async def run(spec: StreamSpec, policy: Policy, inlet: Inlet, link: Link, played: int = 0) -> None:
    """Feed `inlet` until the source ends or this is cancelled. Trouble shows in `link`.

    A recording starts after its first `played` samples.
    """
    try:
        policy.check(source := spec.source)
        match source:
            case FileSource():
                await paced.play(lambda: paced.Tape(spec, source, policy), spec, inlet, link, played)
            case SimulatorSource():
                await paced.play(lambda: paced.Simulator(spec, source), spec, inlet, link)
            case StdinSource():
                await stdin.read(inlet, link)
            case RtlTcpSource():
                link.warn(rtl_tcp.doubt(spec.rate))
                await network.follow(lambda: rtl_tcp.receive(source, link), spec, inlet, link)
            case SoapySource():
                await network.follow(lambda: soapy.receive(source, link), spec, inlet, link, _REPLUG_SECONDS)
            case ZmqSource():
                await network.follow(lambda: zeromq.receive(source), spec, inlet, link)
        await inlet.end()
        link.report("ended")
    except Exception as error:
        link.report("failed", error)
