"""The server's fixed limits and times. Those that an operator can change are in `Options`."""

MAX_SAMPLES_BYTES = 16 * 2**20
"""One binary message."""
MAX_TEXT_BYTES = 64 * 2**10
"""One text message or request body."""
MAX_NAME = 64
"""Characters."""
MAX_BANDS = 64
"""Of one stream."""
MAX_STREAM_RATE = 100e6
SIMULATOR_RATES = 96e3, 1e6
MAX_SIMULATORS = 4
"""Each holds its programmes in memory."""
MAX_LAG_SAMPLES = 16_384
"""Lag or prediction, in output samples. The work per sample grows with it."""
MAX_DELAY_SAMPLES = 2**24
"""A receiver's delay, in input samples. Every gap costs the work of so many, to flush the tail."""
MAX_PRIVATE_DELAY = 2.0
"""Seconds."""
MAX_PRIVATE_RATE = 200_000
"""Output samples a second from a visitor's receiver, whose work a shared stream has to bear."""
MAX_PRIVATE_COST = 0.5
"""The share of a core that one visitor's receiver may take."""
MAX_STREAM_COST = 0.8
"""The share of a core that a stream's receivers may take before private ones must go."""
APART_COST = 0.1
APART_BUILD_SECONDS = 0.05
"""A receiver that takes more of a core, or longer to build, gets a thread of its own."""
MAX_SPECTRA = 32
"""Different spectrum views of one stream."""
MAX_RESULT_SAMPLES = 2**16
"""Input is cut so that no frame holds many more output samples than this."""
MAX_MONITOR_RATE = 10e6
MAX_CLIP_SECONDS = 120
"""A monitor's `longest`. Clips that have not ended are in memory."""
MAX_ACTIVITY = 100_000
"""Transmissions that are kept of one stream."""
MAX_ACTIVITY_PAGE = 1000
MONITOR_BYTES = 2**27
MONITOR_SECONDS = 5.0
"""Of samples that may wait for a monitor. Then it loses them all."""
MONITOR_SILENCE = 3.0
"""Seconds without samples that end what is on the air."""
LIVE_SECONDS = 5.0
"""How long the list of what is on the air holds without being renewed."""

LATE_SECONDS = 0.5
"""How far a stream's work may fall behind the clock before samples are dropped."""
OVERLOAD_SECONDS = 5.0
"""How long a stream shows as overloaded after it was last too late."""
QUEUE_SECONDS = 2.0
"""How long a frame may wait for a listener."""
QUEUE_BYTES = 2 * 2**20
SILENT_SECONDS = 2.0
"""A source that has sent nothing for this long shows as silent."""
DEAD_SECONDS = 10.0
"""A network source that has sent nothing for this long is connected anew."""
GREETING_SECONDS = 30.0
"""How long a new connection may take to send its request, or its config."""
CLOSING_SECONDS = 3.0
"""How long listeners have to take their last frames when the server stops."""

LEASE_SECONDS = 2.5
"""A node of a cluster that has not been heard for this long loses its receivers."""
RENEW_SECONDS = 0.4
RETAINED_SECONDS = 30.0
"""How long NATS keeps samples."""
REPLAY_SECONDS = 10.0
"""How far a node may be behind the clock, as it is after a takeover, before it drops samples."""
WARM_UP_SECONDS = 1.0
"""Of samples that a successor runs its receivers on before it publishes."""
HANDOVER_SECONDS = 8.0
ELECTION_SECONDS = 25.0
"""How long nodes carry on without a replicated store. An election takes 4 to 9 s, and may be repeated."""
RECENT_SECONDS = 5.0
"""How long a node then keeps samples and frames that it has passed on, for those who missed them."""
JOIN_SECONDS = 30.0
"""How long a starting node waits for NATS."""
