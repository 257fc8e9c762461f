// Makes the still map explorable. Text from the data is only ever set as text.
(async () => {
  "use strict";
  const data = JSON.parse(document.getElementById("map-data").textContent);
  const { frame, views, words } = data;
  const figure = document.getElementById("map");
  const [plot, cursor, reading, layerGroup] = ["plot", "cursor", "reading", "layers"].map((id) =>
    document.getElementById(id),
  );
  const canvas = plot.querySelector("canvas");
  const pen = canvas.getContext("2d");
  const choosers = [...figure.querySelectorAll("select")];
  // How near a sample must be to be meant, in screen pixels. A finger is blunter than a mouse.
  const REACH = { mouse: 6, touch: 14 };

  async function inflated(text) {
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  }

  // The inverse of packing.numbers.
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

  const [east, north] = [await unpack(data.samples.x), await unpack(data.samples.y)];
  const samples = {
    x: east.map((x) => (x - frame.left) / frame.pixel),
    y: north.map((y) => (frame.top - y) / frame.pixel),
    labels: JSON.parse(new TextDecoder().decode(await inflated(data.samples.labels.bytes))),
    radius: data.samples.radius,
  };
  const places = data.places && {
    ...data.places,
    x: await unpack(data.places.x),
    y: await unpack(data.places.y),
  };

  // `wanted` is the name of the layer that was last chosen, and `spot` what is being read.
  let view, arrays, layer, wanted, spot;
  let latest = 0;

  // Drawing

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

  function shade(value) {
    const count = data.palettes[layer.palette].length;
    const share = layer.high > layer.low ? (value - layer.low) / (layer.high - layer.low) : 0.5;
    return Math.max(0, Math.min(count - 1, Math.floor(share * count)));
  }

  function drawCells(values) {
    const image = pen.createImageData(frame.width, frame.height);
    const pixels = new Uint32Array(image.data.buffer);
    const colours = data.palettes[layer.palette].map((hex) => {
      const parts = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
      return new Uint32Array(Uint8Array.of(...parts, 255).buffer)[0];
    });
    const cells = Uint32Array.from(values, (value) => (isNaN(value) ? 0 : colours[shade(value)]));
    const columns = Int32Array.from({ length: frame.width }, (_, x) => between(places.x, x + 0.5));
    for (let y = 0; y < frame.height; y++) {
      const first = between(places.y, y + 0.5) * (places.x.length - 1);
      for (let x = 0; first >= 0 && x < frame.width; x++) {
        if (columns[x] >= 0) pixels[y * frame.width + x] = cells[first + columns[x]];
      }
    }
    pen.putImageData(image, 0, 0);
  }

  function drawDots(points, values, radius, colour) {
    values.forEach((value, at) => {
      if (isNaN(value)) return;
      pen.fillStyle = colour ?? data.palettes[layer.palette][shade(value)];
      pen.beginPath();
      pen.arc(points.x[at], points.y[at], radius, 0, 2 * Math.PI);
      pen.fill();
    });
  }

  function draw() {
    const [own, less] = [arrays[layer.source], arrays[layer.less]];
    const values = less ? own.map((value, at) => value - less[at]) : own;
    pen.clearRect(0, 0, frame.width, frame.height);
    if (view.formats[layer.source].sampled) return drawDots(samples, values, samples.radius);
    if (places.gridded) drawCells(values);
    else drawDots(places, values, places.radius);
    if (data.samples.dot) {
      drawDots(samples, arrays.measured, data.samples.dot + 1, "#1d2327");
      drawDots(samples, arrays.measured, data.samples.dot - 1, "#ffffff");
    }
  }

  // Reading

  function nearest(points, values, x, y, reach, rows = values.keys()) {
    let [found, least] = [-1, reach * reach];
    for (const at of rows) {
      const square = (points.x[at] - x) ** 2 + (points.y[at] - y) ** 2;
      if (square <= least && !isNaN(values[at])) [found, least] = [at, square];
    }
    return found;
  }

  function spotAt(x, y, screenReach) {
    const reach = (screenReach * frame.width) / plot.clientWidth;
    const coloured = view.formats[layer.source].sampled;
    // Only samples that are drawn can be pointed at, and close ones leave room for the places.
    const rows = coloured || data.samples.dot ? undefined : view.suspects.slice(0, data.ringed);
    const most = coloured ? Math.max(reach, samples.radius) : reach;
    const room = coloured || rows ? most : Math.min(most, 1.1 * samples.radius + data.samples.dot);
    const sample = nearest(samples, arrays.measured, x, y, room, rows);
    return sample < 0 ? { x, y, sample, reach } : sampleSpot(sample);
  }

  function sampleSpot(sample) {
    return { x: samples.x[sample], y: samples.y[sample], sample, reach: 0 };
  }

  function placeAt({ x, y, reach }) {
    const values = arrays[view.predicted];
    if (!values) return -1;
    if (!places.gridded) return nearest(places, values, x, y, Math.max(reach, places.radius));
    const [column, row] = [between(places.x, x), between(places.y, y)];
    const at = row * (places.x.length - 1) + column;
    return column < 0 || row < 0 || isNaN(values[at]) ? -1 : at;
  }

  // Text and the names of slots take turns in `pieces`. A slot without a value gives no sentence.
  function filled(pieces, valueOf) {
    const parts = pieces.map((piece, at) => (at % 2 ? valueOf(piece) : piece));
    return parts.includes(null) ? null : parts.join("");
  }

  // An English number with the marks of the page's language, which a browser may not know.
  const localized = (number) => number.replace(/[.,]/g, (mark) => data.marks[mark]);

  function written(value, format) {
    if (isNaN(value)) return format.missing;
    const digits = Math.min(format.decimals, 20);
    const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
    return format.words[value] ?? localized(value.toLocaleString("en", options));
  }

  // The view's sentences about one sample, or else one place.
  function readings(at, sampled) {
    function valueOf(name) {
      if (name === "site") return sampled ? samples.labels[at] : null;
      const format = view.formats[name];
      return format.sampled === sampled ? written(arrays[name][at], format) : null;
    }
    const shown = view.readings.filter(({ only }) => !only || only === layer.source);
    return shown.map(({ pieces }) => filled(pieces, valueOf)).filter(Boolean);
  }

  const sampleWords = (at) => [...readings(at, true), ...(view.suspects.includes(at) ? words.recheck : [])];
  const placeWords = (at) => (at < 0 ? words.unpredicted : readings(at, false));

  function read(next) {
    spot = next;
    cursor.hidden = !spot;
    if (!spot) return reading.replaceChildren(...words.hint);
    if (spot.sample >= 0 && isNaN(arrays.measured[spot.sample])) spot = { ...spot, sample: -1 };
    cursor.style.left = `${(100 * spot.x) / frame.width}%`;
    cursor.style.top = `${(100 * spot.y) / frame.height}%`;
    const [first, ...rest] = spot.sample < 0 ? placeWords(placeAt(spot)) : sampleWords(spot.sample);
    const place = { x: frame.left + spot.x * frame.pixel, y: frame.top - spot.y * frame.pixel };
    const where = filled(words.position, (axis) => localized(place[axis].toFixed(frame.decimals)));
    const lead = document.createElement("strong");
    lead.textContent = first;
    reading.replaceChildren(lead, ` ${[...rest, where].join(" ")}`);
  }

  // Switching

  function reveal(within, key, number) {
    for (const each of within.querySelectorAll(`[data-${key}]`)) {
      each.hidden = Number(each.dataset[key]) !== number;
    }
  }

  function showLayer() {
    layer = view.layers.find((each) => each.name === wanted) ?? view.layers[0];
    const number = view.layers.indexOf(layer);
    layerGroup.querySelectorAll("input")[number].checked = true;
    reveal(figure, "layer", number);
    plot.setAttribute("aria-label", filled(words.drawing, () => layer.title));
    draw();
    read(spot);
  }

  function layerButton({ name }) {
    const [label, input, text] = ["label", "input", "span"].map((tag) => document.createElement(tag));
    Object.assign(input, { type: "radio", name: "layer", value: name });
    text.textContent = name;
    label.append(input, text);
    return label;
  }

  async function showView(next) {
    const turn = ++latest;
    const unpacked = await arraysOf(next);
    // A later choice may have overtaken this one.
    if (turn !== latest) return;
    [view, arrays] = [next, unpacked];
    choosers.forEach((chooser, at) => (chooser.value = view.label[at]));
    layerGroup.replaceChildren(...view.layers.map(layerButton));
    reveal(document, "view", views.indexOf(view));
    showLayer();
  }

  // Not every combination has results, so this takes the closest that has the label just chosen.
  function chosenView(changed) {
    const score = ({ label }) =>
      choosers.reduce((sum, { value }, at) => sum + (label[at] === value) * (at === changed ? 99 : 1), 0);
    return views.reduce((best, each) => (score(each) > score(best) ? each : best));
  }

  function point(event) {
    const box = plot.getBoundingClientRect();
    const x = ((event.clientX - box.left) / box.width) * frame.width;
    const y = ((event.clientY - box.top) / box.height) * frame.height;
    read(spotAt(x, y, REACH[event.pointerType] ?? REACH.mouse));
  }

  function neighbour(way) {
    const rows = [...arrays.measured.keys()].filter((at) => !isNaN(arrays.measured[at]));
    const order = [...new Set([...view.suspects, ...rows])];
    const now = order.indexOf(spot?.sample);
    return order.at(now < 0 ? Math.min(way, 0) : (now + way) % order.length);
  }

  function press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const move = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    const way = { n: 1, p: -1 }[event.key.toLowerCase()];
    if (move) {
      const step = Math.max(frame.width, frame.height) / (event.shiftKey ? 250 : 50);
      const from = spot ?? { x: frame.width / 2, y: frame.height / 2 };
      const x = Math.max(0, Math.min(frame.width, from.x + step * move[0]));
      const y = Math.max(0, Math.min(frame.height, from.y + step * move[1]));
      read({ x, y, sample: -1, reach: step });
    } else if (way) read(sampleSpot(neighbour(way)));
    else if (event.key === "Escape") read(undefined);
    else return;
    event.preventDefault();
  }

  await showView(views[0]);
  layerGroup.addEventListener("change", (event) => {
    wanted = event.target.value;
    showLayer();
  });
  choosers.forEach((each, at) => each.addEventListener("change", () => showView(chosenView(at))));
  plot.addEventListener("pointermove", point);
  plot.addEventListener("pointerdown", point);
  plot.addEventListener("keydown", press);
  plot.tabIndex = 0;
  plot.setAttribute("role", "application");
  plot.setAttribute("aria-describedby", "keys");
  plot.querySelector("img").hidden = true;
  for (const each of [canvas, reading, ...figure.querySelectorAll(".controls, #keys")]) each.hidden = false;
})();

// Paper cannot be unfolded. Newer browsers need no script for this.
addEventListener("beforeprint", () => {
  const folded = [...document.querySelectorAll("details:not([open])")];
  folded.forEach((each) => (each.open = true));
  addEventListener("afterprint", () => folded.forEach((each) => (each.open = false)), { once: true });
});
