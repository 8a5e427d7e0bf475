// Uses the whole client against a real server, in Node or a browser, and gives what it saw.

export async function scenario({ Client }, url, control, listen) {
  const tone = (count) =>
    Float32Array.from({ length: 2 * count }, (_, i) =>
      i % 2 ? 0 : 1 + 0.5 * Math.sin((2 * Math.PI * 440 * (i / 2)) / 48000),
    );
  const refusal = (promise) => promise.then(null, (error) => [error.status, error.message]);
  const am = { mode: "am", output_rate: 8000 };
  const [owner, visitor] = [new Client(url, { token: control }), new Client(url, { token: listen })];
  const name = "a b?#ü";
  const seen = { roles: [await new Client(url).role(), await visitor.role(), await owner.role()] };

  await owner.putStream(name, { sample_rate: 48000 });
  await owner.putReceiver(name, "r", am);
  seen.patched = await owner.patchReceiver(name, "r", { bandwidth: 3000 });
  seen.listed = [await visitor.streams(), await visitor.receivers(name)];
  seen.refusals = [
    await refusal(visitor.deleteStream(name)),
    await refusal(visitor.produce(name)),
    await refusal(visitor.listen(name, "lost").ready),
    await refusal(owner.deleteReceiver(name, "..")),
    await refusal(visitor.demodulate({ mode: "tv" }, []).next()),
  ];

  const own = visitor.tune(name, am, { arrays: ["audio", "estimate"] });
  const spectrum = visitor.spectrum(name, { bins: 64 });
  seen.retuned = await own.patch({ bandwidth: 2000 });
  seen.refusals.push(await refusal(own.patch({ carrier: 1e9 })));
  await spectrum.ready;
  const rows = [];
  spectrum.addEventListener("frame", ({ detail }) => rows.push(detail.power.length));
  const heard = (async () => {
    const frames = [];
    for await (const frame of own) frames.push(frame);
    return frames;
  })();
  const producer = await owner.produce(name);
  await producer.send(tone(48000));
  await producer.skip(24000);
  await producer.send(tone(4800));
  await producer.end();
  await owner.deleteStream(name);
  const frames = await heard;
  seen.audio = frames.flatMap((frame) => [...frame.audio]);
  seen.gaps = frames.map((frame) => frame.gap).filter(Boolean);
  seen.bins = rows[0];

  seen.estimate = [];
  for await (const frame of visitor.demodulate({ sample_rate: 48000, ...am }, [tone(48000)])) {
    seen.estimate.push(...frame.estimate);
  }
  return seen;
}
