// What a spot of the map reads. A spot has `x` and `y` in the frame, the row of its `sample` or -1,
// and the `reach` within which a predicted point counts as lying there.

// How near a sample must be to be meant, in screen pixels. A finger is blunter than a mouse.
const REACH = { mouse: 6, touch: 14 };

function nearest(points, x, y, reach) {
  let [found, least] = [-1, reach * reach];
  for (const point of points) {
    const square = (point.x - x) ** 2 + (point.y - y) ** 2;
    if (square <= least) [found, least] = [point.at, square];
  }
  return found;
}

const sampleSpot = ({ samples }, sample) => ({ x: samples.x[sample], y: samples.y[sample], sample, reach: 0 });

// Anywhere in a ring means its sample, however close the others lie.
function spotAt(scene, camera, drawn, x, y, pointer) {
  const reach = REACH[pointer] ?? REACH.mouse;
  const ringed = nearest(drawn.rings, x, y, RING + 2);
  const sample = ringed < 0 ? nearest(drawn.dots, x, y, Math.max(reach, drawn.radius)) : ringed;
  if (sample >= 0) return sampleSpot(scene, sample);
  const [right, down] = camera.toFrame(x, y);
  return { x: right, y: down, sample, reach: reach / camera.scale };
}

function placeAt({ places, view, arrays }, { x, y, reach }) {
  const values = arrays[view.predicted];
  if (!values) return -1;
  if (!places.gridded) {
    const known = [...values.keys()].filter((at) => !isNaN(values[at]));
    const points = known.map((at) => ({ at, x: places.x[at], y: places.y[at] }));
    return nearest(points, x, y, Math.max(reach, places.radius));
  }
  const [column, row] = [between(places.x, x), between(places.y, y)];
  const at = row * (places.x.length - 1) + column;
  return column < 0 || row < 0 || isNaN(values[at]) ? -1 : at;
}

// Text and the names of slots take turns in `pieces`. A slot without a value gives no sentence.
function filled(pieces, valueOf) {
  const parts = pieces.map((piece, at) => (at % 2 ? valueOf(piece) : piece));
  return parts.includes(null) ? null : parts.join("");
}

function numberText({ marks }, value, decimals, grouped = true) {
  const digits = Math.min(decimals, 20);
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, useGrouping: grouped };
  return value.toLocaleString("en", options).replace(/[.,]/g, (mark) => marks[mark]);
}

// The view's sentences about a sample and a place, each with whether it is of the layer shown.
function sentences({ data, samples, view, arrays, layer }, sample, place) {
  function valueOf(name) {
    if (name === "site") return sample < 0 ? null : samples.labels[sample];
    const [source, less] = name === "layer" ? [layer.source, layer.less] : [name];
    const format = view.formats[source];
    const at = format.sampled ? sample : place;
    if (at < 0) return null;
    const value = arrays[source][at] - (less ? arrays[less][at] : 0);
    if (isNaN(value)) return name === "layer" ? null : format.missing;
    return format.words[value] ?? numberText(data, value, format.decimals);
  }
  const sampled = view.formats[layer.source].sampled;
  return view.readings
    .filter(({ only }) => !only || only === layer.source)
    .map(({ pieces, only }) => {
      const quotes = (name) => pieces.some((piece, at) => at % 2 && piece === name);
      const own = sampled ? quotes("site") : Boolean(only) || (!layer.less && quotes(layer.source));
      const ofSample = pieces.some((piece, at) => at % 2 && view.formats[piece]?.sampled);
      return { text: filled(pieces, valueOf), own, ofSample };
    })
    .filter(({ text }) => text);
}

// Latitude and longitude, between those of a lattice over the frame.
function degreesAt({ width, height }, { lattice }, { x, y }) {
  const last = lattice.latitude.length - 1;
  const [across, down] = [(x / width) * last, (y / height) * last];
  const [column, row] = [across, down].map((each) => clamped(Math.floor(each), 0, last - 1));
  const mixed = (low, high, share) => low + share * (high - low);
  const along = (values) => mixed(values[column], values[column + 1], across - column);
  const at = (rows) => mixed(along(rows[row]), along(rows[row + 1]), down - row);
  return { latitude: at(lattice.latitude), longitude: ((at(lattice.longitude) + 540) % 360) - 180 };
}

function positionWords(data, spot) {
  const { frame, degrees, words } = data;
  const place = { x: frame.left + spot.x * frame.pixel, y: frame.top - spot.y * frame.pixel };
  const said = [filled(words.position, (axis) => numberText(data, place[axis], frame.decimals, false))];
  if (!degrees) return said;
  const angles = degreesAt(frame, degrees, spot);
  return [...said, filled(words.degrees, (axis) => numberText(data, angles[axis], degrees.decimals))];
}

// The season, any sample, the layer's own value in bold, the place's other values, and where it is.
function readingOf(scene, spot) {
  const { data, view, arrays } = scene;
  const sample = spot.sample >= 0 && !isNaN(arrays.measured[spot.sample]) ? spot.sample : -1;
  const place = placeAt(scene, spot);
  const said = sentences(scene, sample, place);
  const plain = (texts) => texts.map((text) => ({ text }));
  const unmeasured = spot.sample >= 0 && sample < 0;
  const parts = [
    ...plain(view.season ? [view.season] : []),
    ...plain(unmeasured ? [filled(data.words.unmeasured, () => scene.samples.labels[spot.sample])] : []),
    ...said.filter(({ ofSample }) => ofSample),
    ...plain(view.suspects.includes(sample) ? data.words.recheck : []),
    ...said.filter(({ ofSample, own }) => !ofSample && own),
    ...said.filter(({ ofSample, own }) => !ofSample && !own),
    ...plain(place < 0 && (view.predicted || spot.sample < 0) ? data.words.unpredicted : []),
    ...plain(positionWords(data, spot)),
  ];
  return parts.flatMap(({ text, own }, at) => [
    at ? " " : "",
    own ? Object.assign(document.createElement("strong"), { textContent: text }) : text,
  ]);
}
