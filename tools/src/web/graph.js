// A router's page: its graph with a rate on each connection.

// For the graph that is drawn: its path and label by connection, and a label for each element.
let drawn = { edges: new Map(), losses: [] };

// Puts a label at the first place along `path` where it hides no other.
function placeLabel(path, taken) {
  const length = path.getTotalLength();
  const points = [0.5, 0.35, 0.65, 0.2, 0.8].map(share => path.getPointAtLength(share * Math.min(length, 130)));
  const point = points.find(it => taken.every(other => Math.abs(other.x - it.x) > 44 || Math.abs(other.y - it.y) > 11)) ?? points[0];
  taken.push(point);
  return make("svg:text", { class: "rate", x: point.x + 5, y: point.y + 4 });
}

async function draw() {
  const graph = await get("graph.json");
  drawn = { edges: new Map(), losses: [] };
  if (!graph.svg) return $("picture").replaceChildren(make("p", {}, graph.problem));
  const svg = document.importNode(new DOMParser().parseFromString(graph.svg, "image/svg+xml").documentElement, true);
  svg.style.overflow = "visible";
  $("picture").replaceChildren(svg);
  const taken = [];
  svg.querySelectorAll(":scope > path").forEach((path, at) => {
    const tip = path.appendChild(make("svg:title"));
    drawn.edges.set(graph.edges[at], { path, tip, label: svg.appendChild(placeLabel(path, taken)) });
  });
  drawn.losses = [...svg.querySelectorAll("rect.box")].map(box => {
    const { x, y, width, height } = box.getBBox();
    return svg.appendChild(make("svg:text", { class: "loss", x: x + width + 3, y: y + height / 2 + 4 }));
  });
}

function showEdges(edges, seconds) {
  const most = edges.reduce((most, edge) => Math.max(most, edge.packets), 1);
  for (const { name, packets, bytes } of edges) {
    if (!drawn.edges.has(name)) continue;
    const { path, tip, label } = drawn.edges.get(name);
    path.classList.toggle("busy", packets > 0);
    path.classList.toggle("idle", packets == 0);
    path.style.strokeWidth = packets ? 1.2 + 2.3 * Math.sqrt(packets / most) : 1;
    label.textContent = packets ? `${short(packets / seconds)}/s` : "";
    tip.textContent = `${name}: ${short(packets / seconds)} packets/s, ${short(8 * bytes / seconds)} bit/s`;
  }
}

function elementRows(was, is, edges, seconds) {
  const loads = new Map(was.elements.map(it => [it.name, it.load]));
  const flows = is.elements.map(() => [0, 0]);
  for (const { from, to, packets } of edges) {
    flows[to[0]][0] += packets;
    flows[from[0]][1] += packets;
  }
  return is.elements.map(({ name, load, held }, at) => {
    const old = loads.get(name) ?? load;
    const [cycles, handled] = ["cycles", "handled"].map(key => growth(old[key], load[key]));
    const packets = Math.max(...flows[at]) || handled;
    const batch = handled / growth(sum(old.batches), sum(load.batches));
    return [name, short(packets / seconds), short(cycles / packets), percent(cycles / (is.cycles - was.cycles)), short(batch), held];
  });
}

follow(async (earlier, later) => {
  const [was, is] = [earlier.survey, later.survey];
  if (earlier === later || was.generation != is.generation) await draw();
  const seconds = later.seconds - earlier.seconds;

  const crossed = new Map(was.edges.map(it => [it.name, it]));
  const edges = is.edges.map(it => ({ ...it, packets: growth(crossed.get(it.name)?.packets, it.packets), bytes: growth(crossed.get(it.name)?.bytes, it.bytes) }));
  showEdges(edges, seconds);

  const key = drop => `${drop.element} ${drop.reason}`;
  const dropped = new Map(was.drops.map(it => [key(it), it.packets]));
  const drops = is.drops.map(it => ({ ...it, rate: growth(dropped.get(key(it)), it.packets) / seconds }));
  drawn.losses.forEach((label, at) => {
    const rate = sum(drops.filter(it => it.element == is.elements[at]?.name).map(it => it.rate));
    label.textContent = rate > 0 ? `−${short(rate)}/s` : "";
  });

  const caches = later.caches.map(it => [it.element, earlier.caches.find(old => old.element == it.element), it]);
  show(later.title, [
    ["Packets in/s", short(growth(was.entered, is.entered) / seconds)],
    ["Packets out/s", short(growth(was.left, is.left) / seconds)],
    ["Dropped/s", short(sum(drops.map(it => it.rate)))],
    ["Held", sum(is.elements.map(it => it.held))],
    ...caches.slice(0, 1).map(([, old, now]) => {
      const { ratio, flowRatio } = cacheRates(old, now, seconds);
      return now.capacity ? ["Cache hit ratio", percent(ratio)] : ["Flow cache hits", percent(flowRatio)];
    }),
    ["Workers", is.workers],
  ], [
    table("Elements", ["`Element", "#Packets/s", "#Cycles/packet", "#CPU", "#Batch", "#Held"], elementRows(was, is, edges, seconds)),
    table("Drops", ["`Element", "Reason", "#Packets/s", "#Total"], drops.map(it => [it.element, it.reason, short(it.rate), it.packets])),
    ...is.ports.length ? [table("Lost at ports", ["`Port", "#Missed", "#Receive errors", "#Allocation failures", "#Transmit errors"],
      is.ports.map(it => [it.interface ?? it.name, it.missed, it.receive_errors, it.allocation_failures, it.transmit_errors]))] : [],
    ...caches.length ? cacheTables("TCAM", caches, seconds) : [],
  ]);
});
