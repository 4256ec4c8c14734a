// A network's page: its topology with what is wrong drawn into it, its traffic, partition and caches.

const [MAX_DRAWN, MAX_PROBLEMS, MAX_DENIES] = [800, 8, 8];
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

// A note is its text, and whether that is bad news.
function drawNode(node, [x, y], notes) {
  const isHost = !node.state;
  const kind = isHost ? "host" : !isPresent(node) ? "absent" : node.authority ? "authority" : "";
  const [width, height] = [Math.max(44, 8.5 * node.name.length + 16), isHost ? 24 : 32];
  return make("svg:g", { transform: `translate(${x} ${y})` },
    make("svg:rect", { class: `node ${kind}`, x: -width / 2, y: -height / 2, width, height, rx: isHost ? 12 : 5 }),
    make("svg:text", { class: "name", y: 4.5 }, node.name),
    ...notes.map(([note, isBad], line) => make("svg:text", { class: isBad ? "note bad" : "note", y: 30 + 13 * line }, note)));
}

function drawCut([a, b], ports) {
  return make("svg:g", { class: "cut", transform: `translate(${(a[0] + b[0]) / 2} ${(a[1] + b[1]) / 2})` },
    make("svg:title", {}, `down, between the ports ${ports.join(" and ")}`),
    make("svg:circle", { r: 9 }),
    make("svg:path", { d: "M-4-4 4 4M4-4-4 4" }));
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
  const lines = wires.map(([a, b], at) => {
    const kind = !links[at] ? "access" : links[at].up == null ? "unknown" : links[at].up ? "link" : "broken";
    return make("svg:line", { class: kind, x1: places[a][0], y1: places[a][1], x2: places[b][0], y2: places[b][1] });
  });
  const cuts = links.flatMap((link, at) => link.up === false ? [drawCut(wires[at].slice(0, 2).map(end => places[end]), link.ports)] : []);
  return make("div", {},
    make("svg:svg", { width, height, viewBox: `${left} ${top} ${width} ${height}` }, ...lines, ...nodes.map((node, at) => drawNode(node, places[at], notes[at] ?? [])), ...cuts),
    make("p", {}, "Yellow: an authority. A cross: a link that is down. A red switch is not connected to the controller."));
}

// The reason for which a switch is dropping most, with its rate.
function dropNote(was, is, seconds) {
  const before = drop => was.drops.find(it => it.element == drop.element && it.reason == drop.reason)?.packets;
  const [[count, reason] = []] = is.drops.map(it => [growth(before(it), it.packets), it.reason]).sort((a, b) => b[0] - a[0]);
  return count > 0 && [`drops ${short(count / seconds)}/s: ${reason}`, true];
}

function showProblems(problems) {
  if (!$("problems")) $("figures").before(make("ul", { id: "problems", role: "alert" }));
  const more = problems.length > MAX_PROBLEMS ? [`and ${problems.length - MAX_PROBLEMS} more`] : [];
  $("problems").replaceChildren(...[...problems.slice(0, MAX_PROBLEMS), ...more].map(it => make("li", {}, it)));
}

function trafficTables(was, is, seconds) {
  const place = it => it.line ? `${it.module}:${it.line}` : it.module;
  const brief = packet => packet.split(",").filter(it => !/^(in_switch|dl_src|dl_dst)=/.test(it)).join(" ");
  const title = it => it.name ?? it.rule;
  const rate = rule => growth((was.busiest.find(it => place(it) == place(rule) && title(it) == title(rule)) ?? rule).packets, rule.packets) / seconds;
  return [
    table("Busiest rules", ["Place", "`Rule", "#Packets/s", "#Total"], is.busiest.map(it => [place(it), title(it), short(rate(it)), it.packets])),
    table("Recent denies", ["#Time", "Switch", "#Times", "`Rule", "`Packet"], is.denies.slice(0, MAX_DENIES).map(it => [new Date(it.time).toLocaleTimeString(), it.switch, it.records, it.rule, brief(it.packet)]), "None has been logged"),
    table("Drops", ["Switch", "`Element", "Reason", "#Total"], is.switches.flatMap(({ name, drops }) => drops.map(it => [name, it.element, it.reason, it.packets]))),
  ];
}

follow((was, is) => {
  const seconds = is.seconds - was.seconds;
  // Switches come and go, so they are known by name.
  const positions = new Map(was.switches.map((it, at) => [it.name, at]));
  const earlier = is.switches.map(it => positions.get(it.name));
  const rates = is.caches.map((cache, at) => cache && cacheRates(was.caches[earlier[at]], cache, seconds));
  const notes = is.switches.map((it, at) => [
    !isPresent(it) && [it.state, true],
    it.port_faults.length > 0 && [`cannot open ${it.port_faults.length == 1 ? "a port" : "some ports"}`, true],
    dropNote(was.switches[earlier[at]] ?? it, it, seconds),
    growth((was.switches[earlier[at]] ?? it).dropped_by_ports, it.dropped_by_ports) > 0 && ["ports are dropping", true],
    it.rules > 0 && [`${it.rules} authority rules`],
    is.caches[at]?.rules > 0 && [`${is.caches[at].rules} cached`],
    rates[at]?.packets > 0 && [`${short(rates[at].packets)}/s from hosts`],
  ].filter(Boolean));
  $("picture").replaceChildren(drawTopology(is, notes));
  showProblems(is.problems);

  const total = key => sum(rates.filter(Boolean).map(it => it[key]));
  const caches = is.switches.map((it, at) => [it.name, was.caches[earlier[at]], is.caches[at]]).filter(([, , cache]) => cache);
  show(is.network, [
    ["Switches connected", `${is.switches.filter(isPresent).length}/${is.switches.length}`],
    ["Links up", `${is.links.filter(it => it.up).length}/${is.links.length}`],
    ["Policy version", is.settled ? is.version : `${is.version}, ${is.problems.length ? "degraded" : "changing"}`],
    ["Rules", is.rules],
    ["Packets/s from hosts", short(total("packets"))],
    ["Cache hit ratio", percent(total("hits") / (total("hits") + total("redirected")))],
  ], [
    ...trafficTables(was, is, seconds),
    table("Partition", ["`Region", "#Rules", "Authorities"], is.parts.map(it => [it.region, it.rules, it.authorities.join(", ")])),
    ...cacheTables("Switch", caches, seconds),
    table("Modules", ["ID", "Module", "#Rules"], is.modules.map(it => [it.id, it.name, it.rules])),
    table("Switches", ["Switch", "State", "#Ranges", "#Authority rules"], is.switches.map(it => [it.name, it.state, it.ranges, it.rules])),
    table("Links", ["Switch", "#Port", "To", "#Port", "State"], is.links.map(it => [it.between[0], it.ports[0], it.between[1], it.ports[1], it.up == null ? "unknown" : it.up ? "up" : "down"])),
    table("Hosts", ["Host", "Switch", "#Port", "Seen"], is.hosts.map(it => [it.name, it.switch, it.port, it.seen ? "yes" : "no"])),
  ]);
});
