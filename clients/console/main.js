/** The console: its parts, and when they are drawn. See docs/console.md. */
import { Client } from "../kalrx.js";
import { Activity } from "./activity/panel.js";
import { Player } from "./audio/player.js";
import { watchGestures } from "./band/gestures.js";
import { drawMarkers } from "./band/markers.js";
import { Spectrum } from "./band/spectrum.js";
import { notify, say } from "./dom.js";
import { wireRecordings } from "./files/drop.js";
import { drawBookmarks, wireBookmarks } from "./panels/bookmarks.js";
import { wireConnections } from "./panels/connections.js";
import { drawInsight, wireInsight } from "./panels/insight.js";
import { wireKeyboard } from "./panels/keyboard.js";
import { drawLag, wireLag } from "./panels/lag.js";
import { drawListening, wireListening } from "./panels/listening.js";
import { drawMeter, drawSquelch, wireMeter } from "./panels/meter.js";
import { drawRadio, wireRadio } from "./panels/radio.js";
import { drawReceiver, wireReceiver } from "./panels/receiver.js";
import { drawStatus } from "./panels/status.js";
import { drawStreams, wireStreams } from "./panels/streams.js";
import { wireToken } from "./panels/token.js";
import { fromFragment, toFragment } from "./state/link.js";
import { Session } from "./state/session.js";
import { CountedSocket, kilobitsPerSecond } from "./state/traffic.js";

const METER_MS = 125;
/** Safari allows 100 changes of the address in 30 s. */
const LINK_MS = 350;

const player = new Player();
const client = new Client(undefined, { WebSocket: CountedSocket });
const session = new Session(client, { sound: (id, pair) => player.play(id, pair), refused: notify });
const spectrum = new Spectrum(session, new Activity(session, player).outlines);
let linking = 0;

function link() {
  linking = 0;
  const fragment = session.name ? toFragment(session.link) : "";
  if (fragment !== location.hash) history.replaceState(null, "", location.pathname + fragment);
}

session.addEventListener("change", () => {
  spectrum.update();
  drawStatus(session, spectrum.feed);
  drawMarkers(session);
  drawReceiver(session);
  drawSquelch(session);
  drawRadio(session);
  drawBookmarks(session);
  drawStreams(session);
  if (!linking) linking = setTimeout(link, LINK_MS);
});
player.addEventListener("change", () => drawListening(session, player));
setInterval(() => {
  if (document.hidden) return;
  drawListening(session, player);
  drawMeter(session);
  if (!session.inspecting) return;
  drawInsight(session);
  drawLag(session);
}, METER_MS);
setInterval(() => {
  const rate = kilobitsPerSecond();
  say("traffic", Number.isFinite(rate) ? `${rate.toFixed(0)} kbit/s` : "");
}, 1000);

for (const wire of [
  wireToken,
  wireListening,
  watchGestures,
  wireReceiver,
  wireMeter,
  wireRadio,
  wireBookmarks,
  wireInsight,
  wireLag,
  wireStreams,
  wireConnections,
  wireRecordings,
  wireKeyboard,
])
  wire(session, player);
for (const close of document.querySelectorAll("[data-close]"))
  close.addEventListener("click", () => close.closest("dialog")?.close());
addEventListener("hashchange", ({ newURL }) => session.open(fromFragment(new URL(newURL).hash)));
session.open(fromFragment(location.hash));
session.changed();
