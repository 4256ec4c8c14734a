// The picture of a network, with what is wrong drawn where it is.

const MAX_DRAWN = 800;
// Beyond this many nodes, only those hosts are drawn that have something to show, and only such notes.
const MAX_ROOMY = 40;
// Pixels for a link, and a host's share of that.
const [STEP, HOST_STEP] = [180, 0.62];
const [MARGIN, LINE] = [16, 13];
let laidOut = { shape: "", places: [] };

// Places that are about as far apart as the nodes are by their links. The same graph gives the same places.
function layOut(count, links) {
  const far = Array.from({ length: count }, (_, from) => Float32Array.from({ length: count }, (_, to) => from == to ? 0 : count));
  for (const [a, b, length] of links) far[a][b] = far[b][a] = length;
  far.forEach((onward, via) => {
    for (const row of far) for (let to = 0; to < count; to++) row[to] = Math.min(row[to], row[via] + onward[to]);
  });
  // Parts that no link joins stay within sight of each other.
  const widest = far.reduce((most, row) => row.reduce((most, it) => it < count ? Math.max(most, it) : most, most), 1);
  far.forEach(row => row.forEach((it, to) => row[to] = Math.min(it, widest)));
  const places = far.map((row, at) => [row[0] * Math.cos(at * 2.4), row[0] * Math.sin(at * 2.4)]);
  for (let round = 0; round < 150; round++) {
    places.forEach((place, at) => {
      let [x, y, total] = [0, 0, 0];
      places.forEach((other, to) => {
        if (to == at) return;
        // Neighbours count most, or two cores with the same links would fall on one spot.
        const [dx, dy, weight] = [place[0] - other[0], place[1] - other[1], far[at][to] ** -2 * (far[at][to] <= 1 ? 4 : 1)];
        const stretch = far[at][to] / (Math.hypot(dx, dy) || 1);
        [x, y, total] = [x + weight * (other[0] + dx * stretch), y + weight * (other[1] + dy * stretch), total + weight];
      });
      if (total) [place[0], place[1]] = [x / total, y / total];
    });
  }
  return places.map(place => place.map(it => it * STEP));
}

const isSwitch = node => "state" in node;
const isPresent = it => it.state == "current" || it.state == "updating";
const sizeOf = node => [Math.max(44, 8.5 * node.name.length + 16), isSwitch(node) ? 32 : 24];

// Pushes apart the nodes that overlap.
function separate(places, sizes) {
  for (let round = 0, hasMoved = true; round < 50 && hasMoved; round++) {
    hasMoved = false;
    places.forEach((place, at) => places.slice(0, at).forEach((other, to) => {
      const overlaps = [0, 1].map(axis => (sizes[at][axis] + sizes[to][axis]) / 2 + MARGIN - Math.abs(place[axis] - other[axis]));
      if (overlaps.some(it => it < 1)) return;
      const axis = overlaps[0] < overlaps[1] ? 0 : 1;
      const push = (place[axis] < other[axis] ? -1 : 1) * overlaps[axis] / 2;
      [place[axis], other[axis], hasMoved] = [place[axis] + push, other[axis] - push, true];
    }));
  }
  return places;
}

// A note is its text and its kind: "bad", "denied" or none. They stand on the side that has fewer wires.
function noteRows(node, notes, isAbove) {
  const edge = sizeOf(node)[1] / 2;
  return notes.map((_, line) => isAbove ? -edge - 6 - LINE * (notes.length - 1 - line) : edge + 14 + LINE * line);
}

function drawNode(node, [x, y], notes, rows) {
  const kind = !isSwitch(node) ? "host" : !isPresent(node) ? "absent" : node.authority ? "authority" : "";
  const trouble = ["bad", "denied"].find(it => notes.some(([, own]) => own == it)) ?? "";
  const [width, height] = sizeOf(node);
  return make("svg:g", { transform: `translate(${x} ${y})` },
    make("svg:rect", { class: `node ${kind} ${trouble}`.trim(), x: -width / 2, y: -height / 2, width, height, rx: isSwitch(node) ? 5 : 12 }),
    make("svg:text", { class: "name", y: 4.5 }, node.name),
    ...notes.map(([note, kind = ""], line) => make("svg:text", { class: `note ${kind}`, y: rows[line] }, note)));
}

function drawCut([x, y], title) {
  return make("svg:g", { class: "cut", transform: `translate(${x} ${y})` },
    make("svg:title", {}, title),
    make("svg:circle", { r: 9 }),
    make("svg:path", { d: "M-4-4 4 4M4-4-4 4" }));
}

// Wires between the same two nodes are drawn side by side.
function drawWires(wires, places) {
  const bundles = new Map();
  for (const wire of wires) {
    const key = String([...wire.ends].sort());
    bundles.set(key, [...bundles.get(key) ?? [], wire]);
  }
  const drawn = [...bundles.values()].flatMap(bundle => bundle.map(({ ends, kind, title }, nth) => {
    const [[ax, ay], [bx, by]] = [...ends].sort().map(end => places[end]);
    const shift = 12 * (nth - (bundle.length - 1) / 2) / Math.hypot(bx - ax, by - ay);
    const [dx, dy] = [(ay - by) * shift, (bx - ax) * shift];
    const line = make("svg:line", { class: kind, x1: ax + dx, y1: ay + dy, x2: bx + dx, y2: by + dy }, make("svg:title", {}, title));
    return [line, kind == "broken" && drawCut([(ax + bx) / 2 + dx, (ay + by) / 2 + dy], title)];
  }));
  return [drawn.map(([line]) => line), drawn.map(([, cut]) => cut).filter(Boolean)];
}

function legend() {
  const sample = (...shapes) => make("svg:svg", { width: 28, height: 18, viewBox: "-14 -9 28 18" }, ...shapes);
  const box = kind => sample(make("svg:rect", { class: `node ${kind}`, x: -12, y: -7, width: 24, height: 14, rx: kind.startsWith("host") ? 7 : 3 }));
  const entries = [
    [box("authority"), "authority"],
    [box("absent"), "not connected"],
    [sample(drawCut([0, 0], "")), "link down"],
    [box("host denied"), "being denied"],
  ];
  return make("p", { id: "legend" }, ...entries.map(entry => make("span", {}, ...entry)));
}

const linkState = isUp => isUp == null ? "unknown" : isUp ? "up" : "down";

// `notesOf` gives the notes of a switch or a host.
function drawTopology({ switches, hosts, links }, notesOf) {
  if (switches.length > MAX_DRAWN) return make("p", {}, `More than ${MAX_DRAWN} switches are not drawn.`);
  const isRoomy = switches.length + hosts.length <= MAX_ROOMY;
  const shownHosts = hosts.filter(it => isRoomy || it.is_uplink).slice(0, MAX_ROOMY);
  const nodes = [...switches, ...shownHosts];
  const position = new Map(nodes.map((node, at) => [node.name, at]));
  const wires = [
    ...links.map(({ between: [a, b], ports: [p, q], up }) => ({
      ends: [a, b].map(name => position.get(name)),
      length: 1,
      kind: { unknown: "unknown", up: "link", down: "broken" }[linkState(up)],
      title: `${a} (port ${p}) to ${b} (port ${q}): ${linkState(up)}`,
    })),
    ...shownHosts.map(host => ({
      ends: [host.name, host.switch].map(name => position.get(name)),
      length: HOST_STEP,
      kind: host.up !== false ? "access" : host.is_uplink ? "broken" : "unknown",
      title: `${host.switch} (port ${host.port}) to ${host.name}: ${linkState(host.up)}`,
    })),
  ];
  const lengths = wires.map(wire => [...wire.ends, wire.length]);
  const shape = JSON.stringify([nodes.map(node => node.name), lengths]);
  if (shape != laidOut.shape) laidOut = { shape, places: separate(layOut(nodes.length, lengths), nodes.map(sizeOf)) };
  const { places } = laidOut;

  // The trouble of a host that is not drawn stands at its switch.
  const notes = nodes.map(node => notesOf(node).filter(([, kind]) => isRoomy || kind));
  for (const host of hosts.filter(it => !position.has(it.name))) {
    const own = notes[position.get(host.switch)];
    if (own.length < 3) own.push(...notesOf(host).filter(([, kind]) => kind).map(([note, kind]) => [`${host.name}: ${note}`, kind]));
  }
  // How much each node's wires lead down the page.
  const pull = nodes.map(() => 0);
  for (const { ends: [a, b], length } of wires) {
    const [dx, dy] = [0, 1].map(axis => places[b][axis] - places[a][axis]);
    const steepness = length * (dy / Math.hypot(dx, dy)) ** 3;
    [pull[a], pull[b]] = [pull[a] + steepness, pull[b] - steepness];
  }
  const rows = nodes.map((node, at) => noteRows(node, notes[at], pull[at] > 0));

  // The margins leave room for notes, so that the picture stands still as they come and go.
  const [[left, width], [top, height]] = [110, 75].map((margin, axis) => {
    const values = places.map(place => place[axis]);
    return [Math.min(...values) - margin, Math.max(...values) - Math.min(...values) + 2 * margin];
  });
  const [lines, cuts] = drawWires(wires, places);
  const drawn = nodes.map((node, at) => drawNode(node, places[at], notes[at], rows[at]));
  const picture = make("svg:svg", { width, height, viewBox: `${left} ${top} ${width} ${height}` }, ...lines, ...cuts, ...drawn);
  // On a narrow screen it scrolls, rather than becoming too small to read.
  picture.style.minWidth = `${0.6 * width}px`;
  return picture;
}
