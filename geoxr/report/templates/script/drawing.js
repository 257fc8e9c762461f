// Paints a layer, its samples and its rings on a canvas, as a camera sees them.

const [INK, PAPER, RED] = ["#1d2327", "#ffffff", "#d5000e"];
// In screen pixels.
const [RING, SMALL_RING, LARGEST_DOT, LABEL_HEIGHT] = [7, 2.5, 11, 12];
// More rings than this in view would hide the map, so the less doubtful samples get small ones.
const MOST_LARGE_RINGS = 40;
// More dots than this are drawn as squares, which keeps panning smooth.
const MOST_DISCS = 20000;
// The whole map labels the rings that the findings name. A closer one labels more, and all its
// samples once they are few.
const LABELLED = { whole: 5, rings: MOST_LARGE_RINGS, samples: 40 };

// The rows in view that have a value, each with its place on the screen.
function inView(camera, points, values, rows = values.keys()) {
  const { scale, width, height } = camera;
  const [left, top] = camera.toScreen(0, 0);
  const found = [];
  for (const at of rows) {
    const [x, y] = [left + points.x[at] * scale, top + points.y[at] * scale];
    const seen = x > -RING && y > -RING && x < width + RING && y < height + RING;
    if (seen && !isNaN(values[at])) found.push({ at, x, y });
  }
  return found;
}

// Layer.shades has the same rule.
function shade(layer, count, value) {
  const share = layer.high > layer.low ? (value - layer.low) / (layer.high - layer.low) : 0.5;
  return clamped(Math.floor(share * count), 0, count - 1);
}

function drawCells(pen, camera, places, values, colourOf) {
  const { width, height } = pen.canvas;
  const image = pen.createImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  const place = (pixel) => ((pixel + 0.5) * camera.width) / width;
  const columns = Int32Array.from({ length: width }, (_, x) =>
    between(places.x, camera.toFrame(place(x), 0)[0]),
  );
  for (let y = 0, last = -1; y < height; y++) {
    const row = between(places.y, camera.toFrame(0, place(y))[1]);
    if (row < 0) continue;
    if (row === last) pixels.copyWithin(y * width, (y - 1) * width, y * width);
    for (let x = 0; row !== last && x < width; x++) {
      const value = columns[x] < 0 ? NaN : values[row * (places.x.length - 1) + columns[x]];
      if (!isNaN(value)) pixels[y * width + x] = colourOf(value);
    }
    last = row;
  }
  pen.putImageData(image, 0, 0);
}

function pixelOf(hex) {
  const parts = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  return new Uint32Array(Uint8Array.of(...parts, 255).buffer)[0];
}

function drawDots(pen, dots, radius, colourOf) {
  for (const { at, x, y } of dots) {
    pen.fillStyle = colourOf(at);
    if (dots.length > MOST_DISCS) pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
    else {
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.fill();
    }
  }
}

function drawRings(pen, rings, radius, strokes) {
  pen.beginPath();
  for (const { x, y } of rings) {
    pen.moveTo(x + radius, y);
    pen.arc(x, y, radius, 0, 2 * Math.PI);
  }
  for (const [colour, width] of strokes) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.stroke();
  }
}

// A label takes the side of its sample where it covers fewest dots, and is left out rather than
// cover a ring or another label.
function drawLabels(pen, camera, named, labels, rings, dots) {
  const square = ({ x, y }, half) => [x - half, y - half, x + half, y + half];
  const meet = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];
  const taken = rings.map((each) => square(each, RING));
  const small = dots.map((each) => square(each, 2));
  Object.assign(pen, { font: `${LABEL_HEIGHT}px system-ui, sans-serif`, textBaseline: "top" });
  Object.assign(pen, { fillStyle: INK, strokeStyle: PAPER, lineWidth: 3, lineJoin: "round" });
  for (const { at, x, y } of named) {
    const text = labels[at].length > 14 ? `${labels[at].slice(0, 13)}…` : labels[at];
    const [width, height, gap] = [pen.measureText(text).width, LABEL_HEIGHT, RING + 3];
    const corners = [
      [x + gap, y - height / 2],
      [x - gap - width, y - height / 2],
      [x - width / 2, y - gap - height],
      [x - width / 2, y + gap],
    ];
    const covered = (box) => small.filter((each) => meet(box, each)).length;
    const [box] = corners
      .map(([left, top]) => [left, top, left + width, top + height])
      .filter((own) => own[0] >= 0 && own[1] >= 0 && own[2] <= camera.width && own[3] <= camera.height)
      .filter((own) => !taken.some((each) => meet(own, each)))
      .sort((a, b) => covered(a) - covered(b));
    if (!box) continue;
    taken.push(box);
    pen.strokeText(text, box[0], box[1]);
    pen.fillText(text, box[0], box[1]);
  }
}

// Returns the dots and the large rings that were drawn, since only those can be pointed at.
function draw(canvas, camera, density, { data, samples, places, view, arrays, layer, ringed }) {
  canvas.width = Math.max(Math.round(camera.width * density), 1);
  canvas.height = Math.max(Math.round(camera.height * density), 1);
  const pen = canvas.getContext("2d");
  pen.scale(density, density);
  const [own, less, palette] = [arrays[layer.source], arrays[layer.less], data.palettes[layer.palette]];
  const values = less ? own.map((value, at) => value - less[at]) : own;
  const coloured = (at) => palette[shade(layer, palette.length, values[at])];
  // Dots grow more slowly than the map, so that a closer look parts them.
  const grown = (radius) => (radius * camera.scale) / camera.zoom ** 0.35;
  const rings = ringed ? inView(camera, samples, arrays.measured, view.suspects) : [];
  const large = rings.slice(0, MOST_LARGE_RINGS);
  let dots = inView(camera, samples, arrays.measured);
  let radius = Math.min(grown(samples.radius), LARGEST_DOT);
  if (view.formats[layer.source].sampled) {
    drawDots(pen, dots, radius, coloured);
    // Its neighbours must not cover a ringed sample.
    drawDots(pen, rings, radius, coloured);
  } else {
    const pixels = palette.map(pixelOf);
    if (places.gridded) {
      drawCells(pen, camera, places, values, (value) => pixels[shade(layer, pixels.length, value)]);
    } else drawDots(pen, inView(camera, places, values), grown(places.radius), coloured);
    const roomy = samples.dot || dots.length <= (camera.width * camera.height) / 400;
    dots = roomy ? dots : large;
    radius = clamped(grown(samples.dot || 1), 1.5, 3.5);
    drawDots(pen, dots, radius + 0.5, () => INK);
    drawDots(pen, dots, radius - 0.5, () => PAPER);
  }
  drawRings(pen, rings.slice(large.length), Math.max(radius + 0.5, SMALL_RING), [[RED, 0.8]]);
  drawRings(pen, large, Math.max(radius + 1.5, RING), [[PAPER, 2.6], [RED, 1.4]]);
  const close = camera.zoom > 1;
  const named = new Map(rings.slice(0, close ? LABELLED.rings : LABELLED.whole).map((each) => [each.at, each]));
  if (close && dots.length <= LABELLED.samples) dots.forEach((each) => named.set(each.at, each));
  drawLabels(pen, camera, named.values(), samples.labels, large, dots.length > MOST_DISCS / 10 ? [] : dots);
  return { dots: [...dots, ...rings], rings: large, radius };
}
