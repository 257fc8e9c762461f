// Makes the still map explorable. Text from the data is only ever set as text.

// A sample that is looked up is shown with about this many others.
const NEIGHBOURS = 30;
// The whole map is drawn for paper as if it were this many pixels long, which sizes its rings.
const PRINTED = 520;

async function explore() {
  const data = JSON.parse(document.getElementById("map-data").textContent);
  const { frame, views, words } = data;
  const part = (id) => document.getElementById(id);
  const [figure, plot, cursor, reading, layerGroup] = ["map", "plot", "cursor", "reading", "layers"].map(part);
  const choosers = [...figure.querySelectorAll("select")];
  const scene = { data, ...(await pointsOf(data)), ringed: true };
  const camera = new Camera(frame, plot.clientWidth, plot.clientHeight);
  // `wanted` is the name of the layer that was last chosen. A `held` spot outlasts the pointer.
  let wanted, spot, drawn, waiting;
  let [held, latest] = [false, 0];

  function read(next, hold = false) {
    [spot, held] = [next, hold];
    cursor.hidden = !spot;
    cursor.classList.toggle("held", held);
    part("release").hidden = !held;
    reading.replaceChildren(...(spot ? readingOf(scene, spot) : words.hint));
    if (!spot) return;
    cursor.classList.toggle("place", spot.sample < 0);
    cursor.style.left = `${(100 * spot.x) / frame.width}%`;
    cursor.style.top = `${(100 * spot.y) / frame.height}%`;
  }

  function paint() {
    waiting = cancelAnimationFrame(waiting);
    drawn = draw(part("seen"), camera, Math.min(devicePixelRatio, 2), scene);
    const place = { zoom: camera.zoom, x: camera.x / frame.width, y: camera.y / frame.height };
    for (const [name, value] of Object.entries(place)) plot.parentNode.style.setProperty(`--${name}`, value);
    figure.classList.toggle("close", camera.zoom > 1);
    const longest = 0.4 * Math.min(camera.width / camera.scale, frame.width);
    const [length, text] = data.scale_bars.find(([each]) => each <= longest) ?? data.scale_bars.at(-1);
    Object.assign(part("scale"), { textContent: text }).style.width = `${length * camera.scale}px`;
  }

  function paintForPaper() {
    const shrunk = PRINTED / Math.max(frame.width, frame.height);
    draw(part("whole"), new Camera(frame, frame.width * shrunk, frame.height * shrunk), 1 / shrunk, scene);
  }

  function reveal(within, key, number) {
    for (const each of within.querySelectorAll(`[data-${key}]`)) {
      each.hidden = Number(each.dataset[key]) !== number;
    }
  }

  function showLayer() {
    const { layers } = scene.view;
    scene.layer = layers.find((each) => each.name === wanted) ?? layers[0];
    const number = layers.indexOf(scene.layer);
    layerGroup.querySelectorAll("input")[number].checked = true;
    reveal(figure, "layer", number);
    plot.setAttribute("aria-label", filled(words.drawing, () => scene.layer.title));
    paint();
    paintForPaper();
    read(spot, held);
  }

  function layerButton({ name }) {
    const [label, input, text] = ["label", "input", "span"].map((tag) => document.createElement(tag));
    Object.assign(input, { type: "radio", name: "layer", value: name });
    text.textContent = name;
    label.append(input, text);
    return label;
  }

  async function showView(view) {
    const turn = ++latest;
    const arrays = await arraysOf(view);
    // A later choice may have overtaken this one.
    if (turn !== latest) return;
    Object.assign(scene, { view, arrays });
    choosers.forEach((chooser, at) => (chooser.value = view.label[at]));
    layerGroup.replaceChildren(...view.layers.map(layerButton));
    part("rings").parentNode.hidden = !view.suspects.length;
    reveal(document, "view", views.indexOf(view));
    showLayer();
  }

  // Not every combination has results, so this takes the closest that has the label just chosen.
  function chosenView(changed) {
    const score = ({ label }) =>
      choosers.reduce((sum, { value }, at) => sum + (label[at] === value) * (at === changed ? 99 : 1), 0);
    return views.reduce((best, each) => (score(each) > score(best) ? each : best));
  }

  // The view that rings a sample which the text names, or else one that has it. This one goes first.
  async function viewWith(sample, named) {
    const order = [scene.view, ...views];
    const ringing = named && order.find(({ suspects }) => suspects.includes(sample));
    if (ringing) return ringing;
    for (const view of order) if (!isNaN((await unpack(view.arrays.measured))[sample])) return view;
    return scene.view;
  }

  async function goTo(sample, named) {
    const view = await viewWith(sample, named);
    if (view !== scene.view) await showView(view);
    const found = sampleSpot(scene, sample);
    camera.look(found.x, found.y, Math.max(camera.zoom, Math.sqrt(scene.samples.x.length / NEIGHBOURS)));
    paint();
    read(found, true);
    plot.focus({ preventScroll: true });
    for (const each of [reading, plot]) each.scrollIntoView({ block: "nearest" });
  }

  function neighbour(way) {
    const { measured } = scene.arrays;
    const rows = [...measured.keys()].filter((at) => !isNaN(measured[at]));
    const order = [...new Set([...scene.view.suspects, ...rows])];
    const now = order.indexOf(spot?.sample);
    return order.at(now < 0 ? Math.min(way, 0) : (now + way) % order.length);
  }

  function stepped([right, down], fine) {
    const step = Math.max(camera.width, camera.height) / camera.scale / (fine ? 250 : 50);
    const from = spot ?? camera;
    const [x, y] = [from.x + step * right, from.y + step * down];
    return { x: clamped(x, 0, frame.width), y: clamped(y, 0, frame.height), sample: -1, reach: step };
  }

  function magnify(factor) {
    if (held) camera.follow(spot);
    camera.magnify(factor, ...(held ? camera.toScreen(spot.x, spot.y) : []));
    paint();
  }

  function enlarge(large) {
    figure.classList.toggle("large", large);
    part("enlarge").setAttribute("aria-pressed", large);
  }

  function press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const move = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    const way = { n: 1, p: -1 }[event.key.toLowerCase()];
    const factor = { "+": 2, "=": 2, "-": 0.5, 0: 0 }[event.key];
    if (move || way) {
      read(move ? stepped(move, event.shiftKey) : sampleSpot(scene, neighbour(way)), true);
      camera.follow(spot);
      paint();
    } else if (factor !== undefined) magnify(factor);
    else if (event.key === "Escape" && held) read(undefined);
    else return;
    event.preventDefault();
  }

  function resize() {
    Object.assign(camera, { width: plot.clientWidth, height: plot.clientHeight });
    camera.look(camera.x, camera.y);
    paint();
  }

  await showView(views[0]);
  const pointed = ({ x, y }, pointer) => spotAt(scene, camera, drawn, x, y, pointer);
  listen(plot, camera, {
    hover: (point, pointer) => held || read(pointed(point, pointer)),
    leave: () => held || read(undefined),
    tap: (point, pointer) => read(pointed(point, pointer), true),
    move: () => (waiting ??= requestAnimationFrame(paint)),
  });
  offerSearch(part("search"), scene.samples.labels, goTo, (text) => {
    read(undefined);
    reading.replaceChildren(filled(words.not_found, () => text));
  });
  layerGroup.addEventListener("change", (event) => {
    wanted = event.target.value;
    showLayer();
  });
  choosers.forEach((each, at) => each.addEventListener("change", () => showView(chosenView(at))));
  part("rings").addEventListener("change", (event) => {
    scene.ringed = event.target.checked;
    showLayer();
  });
  const buttons = {
    closer: () => magnify(2),
    farther: () => magnify(0.5),
    all: () => magnify(0),
    enlarge: () => enlarge(!figure.classList.contains("large")),
    release: () => read(undefined),
  };
  for (const [id, act] of Object.entries(buttons)) part(id).addEventListener("click", act);
  plot.addEventListener("keydown", press);
  addEventListener("keydown", (event) => event.key === "Escape" && !event.defaultPrevented && enlarge(false));
  plot.tabIndex = 0;
  plot.setAttribute("role", "application");
  plot.setAttribute("aria-describedby", "keys");
  figure.classList.add("live");
  resize();
  new ResizeObserver(resize).observe(plot);
}
