// A network's page: its topology, partition and caches.

const MAX_DRAWN = 800;
// Pixels for a link, and a host's share of that.
const [STEP, HOST_STEP] = [170, 0.6];
let laidOut = { shape: "", places: [] };

// Places that are about as far apart as the nodes are by their links. The same graph gives the same places.
function layOut(count, links) {
  const far = Array.from({ length: count }, (_, from) => Float32Array.from({ length: count }, (_, to) => from == to ? 0 : count));
  for (const [a, b, length] of links) far[a][b] = far[b][a] = length;
  far.forEach((onward, via) => {
    for (const row of far) for (let to = 0; to < count; to++) row[to] = Math.min(row[to], row[via] + onward[to]);
  });
  const places = far.map((row, at) => [row[0], Math.sin(at * 2.4)]);
  for (let round = 0; round < 100; round++) {
    places.forEach((place, at) => {
      let [x, y, total] = [0, 0, 0];
      places.forEach((other, to) => {
        if (to == at) return;
        const [dx, dy, weight] = [place[0] - other[0], place[1] - other[1], far[at][to] ** -2];
        const stretch = far[at][to] / (Math.hypot(dx, dy) || 1);
        [x, y, total] = [x + weight * (other[0] + dx * stretch), y + weight * (other[1] + dy * stretch), total + weight];
      });
      if (total) [place[0], place[1]] = [x / total, y / total];
    });
  }
  return places.map(place => place.map(it => it * STEP));
}

const isPresent = it => it.state == "current" || it.state == "updating";

function drawNode(node, [x, y], notes) {
  const isHost = !node.state;
  const kind = isHost ? "host" : !isPresent(node) ? "absent" : node.authority ? "authority" : "";
  const [width, height] = [Math.max(44, 8.5 * node.name.length + 16), isHost ? 24 : 32];
  return make("svg:g", { transform: `translate(${x} ${y})` },
    make("svg:rect", { class: `node ${kind}`, x: -width / 2, y: -height / 2, width, height, rx: isHost ? 12 : 5 }),
    make("svg:text", { class: "name", y: 4.5 }, node.name),
    ...notes.map((note, line) => make("svg:text", { class: "note", y: 30 + 13 * line }, note)));
}

function drawTopology({ switches, hosts, links }, notes) {
  if (switches.length > MAX_DRAWN) return make("p", {}, `More than ${MAX_DRAWN} switches are not drawn.`);
  const drawnHosts = switches.length + hosts.length > MAX_DRAWN / 4 ? [] : hosts;
  const nodes = [...switches, ...drawnHosts];
  const position = new Map(nodes.map((node, at) => [node.name, at]));
  const wires = [
    ...links.map(link => [...link.between.map(name => position.get(name)), 1]),
    ...drawnHosts.map(host => [position.get(host.name), position.get(host.switch), HOST_STEP]),
  ];
  const shape = JSON.stringify([nodes.length, wires]);
  if (shape != laidOut.shape) laidOut = { shape, places: layOut(nodes.length, wires) };

  const { places } = laidOut;
  const [[left, width], [top, height]] = [0, 1].map(axis => {
    const values = places.map(place => place[axis]);
    return [Math.min(...values) - 90, Math.max(...values) - Math.min(...values) + 180];
  });
  const lines = wires.map(([a, b, length]) => {
    const kind = length != 1 ? "access" : isPresent(nodes[a]) && isPresent(nodes[b]) ? "link" : "broken";
    return make("svg:line", { class: kind, x1: places[a][0], y1: places[a][1], x2: places[b][0], y2: places[b][1] });
  });
  return make("div", {},
    make("svg:svg", { width, height, viewBox: `${left} ${top} ${width} ${height}` }, ...lines, ...nodes.map((node, at) => drawNode(node, places[at], notes[at] ?? []))),
    make("p", {}, "Yellow: an authority. Red: not connected to the controller."));
}

follow((was, is) => {
  const seconds = is.seconds - was.seconds;
  const rates = is.caches.map((cache, at) => cache && cacheRates(was.caches[at], cache, seconds));
  const notes = is.switches.map((it, at) => [
    !isPresent(it) && it.state,
    it.rules > 0 && `${it.rules} authority rules`,
    is.caches[at]?.rules > 0 && `${is.caches[at].rules} cached`,
    rates[at]?.packets > 0 && `${short(rates[at].packets)}/s from hosts`,
    growth(was.switches[at]?.dropped_by_ports, it.dropped_by_ports) > 0 && "ports are dropping",
  ].filter(Boolean));
  $("picture").replaceChildren(drawTopology(is, notes));

  const total = key => sum(rates.filter(Boolean).map(it => it[key]));
  const caches = is.switches.map((it, at) => [it.name, was.caches[at], is.caches[at]]).filter(([, , cache]) => cache);
  show(is.network, [
    ["Switches connected", `${is.switches.filter(isPresent).length}/${is.switches.length}`],
    ["Policy version", is.settled ? is.version : `${is.version}, changing`],
    ["Rules", is.rules],
    ["Packets/s from hosts", short(total("packets"))],
    ["Cache hit ratio", percent(total("hits") / (total("hits") + total("redirected")))],
  ], [
    table("Partition", ["`Region", "#Rules", "Authorities"], is.parts.map(it => [it.region, it.rules, it.authorities.join(", ")])),
    ...cacheTables("Switch", caches, seconds),
    table("Drops", ["Switch", "`Element", "Reason", "#Total"], is.switches.flatMap(({ name, drops }) => drops.map(it => [name, it.element, it.reason, it.packets]))),
    table("Modules", ["ID", "Module", "#Rules"], is.modules.map(it => [it.id, it.name, it.rules])),
    table("Switches", ["Switch", "State", "#Ranges", "#Authority rules"], is.switches.map(it => [it.name, it.state, it.ranges, it.rules])),
    table("Hosts", ["Host", "Switch", "#Port", "Seen"], is.hosts.map(it => [it.name, it.switch, it.port, it.seen ? "yes" : "no"])),
  ]);
});
