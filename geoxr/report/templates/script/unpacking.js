// The reverse of explorer/packing.py.

async function inflated(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpack({ count, start, decimals, bytes }) {
  const ranks = await inflated(bytes);
  const values = new Float64Array(count);
  for (let at = 0, steps = 0; at < count; at++) {
    let code = 0;
    for (let rank = 0; rank * count < ranks.length; rank++) {
      code |= ranks[rank * count + at] << (8 * rank);
    }
    steps += (code >>> 1) ^ -(code & 1);
    values[at] = steps ? (start + steps) / 10 ** decimals : NaN;
  }
  return values;
}

async function arraysOf(view) {
  const arrays = {};
  for (const [name, packed] of Object.entries(view.arrays)) arrays[name] = await unpack(packed);
  return arrays;
}

// The samples and the predicted places, in pixels of the frame.
async function pointsOf({ frame, samples, places }) {
  return {
    samples: {
      ...samples,
      x: (await unpack(samples.x)).map((x) => (x - frame.left) / frame.pixel),
      y: (await unpack(samples.y)).map((y) => (frame.top - y) / frame.pixel),
      labels: JSON.parse(new TextDecoder().decode(await inflated(samples.labels.bytes))),
    },
    places: places && { ...places, x: await unpack(places.x), y: await unpack(places.y) },
  };
}

// The cell whose ascending edges hold a position, or -1.
function between(edges, position) {
  if (!(position >= edges[0] && position < edges.at(-1))) return -1;
  let [low, high] = [0, edges.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (edges[middle] <= position) low = middle;
    else high = middle;
  }
  return low;
}
