// A network's page: what is wrong, its topology, its traffic, partition and caches.

const [MAX_PROBLEMS, MAX_DENIES, MAX_DROPS] = [8, 8, 10];
// The drops that the policy asks for, which are no fault.
const POLICY_DROPS = ["drop rule", "reject rule", "no matching rule", "over the meter's rate"];
// For how many milliseconds a deny is drawn at its host.
const DENY_SHOWN = 5000;

const isByPolicy = drop => POLICY_DROPS.includes(drop.reason);
const plural = (count, one, many) => `${count} ${count == 1 ? one : many}`;

// A switch's drops with their rates, the fastest first.
function dropRates(was, is, seconds) {
  const before = drop => was.drops.find(it => it.element == drop.element && it.reason == drop.reason)?.packets;
  const rates = is.drops.map(it => ({ ...it, at: is.name, rate: growth(before(it), it.packets) / seconds || 0 }));
  return rates.sort(byRate);
}

const byRate = (a, b) => b.rate - a.rate || b.packets - a.packets;

function switchNotes(it, drops, cache, rates) {
  const [fault, policy] = [false, true].map(kind => drops.find(drop => drop.rate > 0 && isByPolicy(drop) == kind));
  return [
    !isPresent(it) && ["not connected", "bad"],
    it.unmet_needs.length > 0 && ["cannot serve the network", "bad"],
    it.port_faults.length > 0 && [`cannot open ${plural(it.port_faults.length, "port", "ports")}`, "bad"],
    it.state_fault && ["cannot keep its state", "bad"],
    fault && [`${short(fault.rate)}/s ${fault.reason}`, "bad"],
    policy && [`${short(policy.rate)}/s ${policy.reason}`, "denied"],
    rates?.packets > 0 && [`${short(rates.packets)}/s from hosts`],
    it.rules > 0 ? [plural(it.rules, "rule", "rules")] : cache?.rules > 0 && [`${cache.rules} cached`],
  ].filter(Boolean).slice(0, 4);
}

function hostNotes(it, denies) {
  const deny = denies.find(deny => deny.from == it.name && Date.now() - deny.time < DENY_SHOWN);
  return [
    it.impostors > 0 && ["address used elsewhere", "bad"],
    deny && ["denied", "denied"],
    it.up === false ? ["down", it.is_uplink ? "bad" : ""] : it.learnt > 0 && [plural(it.learnt, "address", "addresses")],
  ].filter(Boolean);
}

function showProblems(problems) {
  const more = problems.length > MAX_PROBLEMS ? [`and ${problems.length - MAX_PROBLEMS} more`] : [];
  $("problems").replaceChildren(...[...problems.slice(0, MAX_PROBLEMS), ...more].map(it => make("li", {}, it)));
}

function trafficTables(was, is, drops, seconds) {
  const place = it => it.line ? `${it.module}:${it.line}` : it.module;
  const title = it => it.name ?? it.rule;
  const rate = rule => growth((was.busiest.find(it => place(it) == place(rule) && title(it) == title(rule)) ?? rule).packets, rule.packets) / seconds;
  const time = it => new Date(it.time).toLocaleTimeString([], { hour12: false });
  const dropRows = drops.sort(byRate).map(it => [it.at, it.reason, it.element, short(it.rate), it.packets]);
  return [
    table("Recent denies", ["Time", "From", "`Packet", "Rule", "#Times"], is.denies.slice(0, MAX_DENIES).map(it => [time(it), it.from ?? it.switch, it.summary, it.rule, it.records]), "None has been logged"),
    table("Drops", ["Switch", "Reason", "`Element", "#Packets/s", "#Total"], dropRows, "None", MAX_DROPS),
    table("Busiest rules", ["Place", "`Rule", "#Packets/s", "#Total"], is.busiest.map(it => [place(it), title(it), short(rate(it)), it.packets])),
  ];
}

// What is amiss comes first in each.
function wiringTables({ switches, links, hosts }) {
  const first = (all, isAmiss) => [...all.filter(isAmiss), ...all.filter(it => !isAmiss(it))];
  const state = word => make("span", { class: ["down", "unreached"].includes(word) ? "bad" : "" }, word);
  const [listed, ports] = [true, false].map(kind => hosts.filter(it => (it.learnt == null) == kind));
  const hostRows = (all, last) => first(all, it => it.up === false).map(it => [it.name, it.switch, it.port, state(linkState(it.up)), last(it)]);
  return [
    table("Switches", ["Switch", "State", "#Ranges", "#Authority rules"], first(switches, it => !isPresent(it)).map(it => [it.name, state(it.state), it.ranges, it.rules])),
    table("Links", ["Switch", "#Port", "To", "#Port", "State"], first(links, it => !it.up).map(it => [it.between[0], it.ports[0], it.between[1], it.ports[1], state(linkState(it.up))])),
    ports.length > 0 && table("Ports", ["Name", "Switch", "#Port", "Link", "#Addresses"], hostRows(ports, it => it.learnt)),
    table("Hosts", ["Host", "Switch", "#Port", "Link", "Seen"], hostRows(listed, it => it.seen ? "yes" : "no")),
  ].filter(Boolean);
}

follow((was, is) => {
  const seconds = is.seconds - was.seconds;
  // Switches come and go, so they are known by name.
  const positions = new Map(was.switches.map((it, at) => [it.name, at]));
  const earlier = is.switches.map(it => positions.get(it.name));
  const rates = is.caches.map((cache, at) => cache && cacheRates(was.caches[earlier[at]], cache, seconds));
  // One that has just connected reports all that it has ever dropped.
  const drops = is.switches.map((it, at) => dropRates(was.caches[earlier[at]] ? was.switches[earlier[at]] : it, it, seconds));
  const notes = new Map(is.switches.map((it, at) => [it, switchNotes(it, drops[at], is.caches[at], rates[at])]));
  const isFirst = !$("legend");
  if (isFirst) $("picture").append(make("div", { id: "topology" }), legend());
  $("topology").replaceChildren(drawTopology(is, node => notes.get(node) ?? hostNotes(node, is.denies)));
  if (isFirst) $("topology").scrollLeft = ($("topology").scrollWidth - $("topology").clientWidth) / 2;
  showProblems(is.problems);

  const total = key => sum(rates.filter(Boolean).map(it => it[key]));
  const caches = is.switches.map((it, at) => [it.name, was.caches[earlier[at]], is.caches[at]]).filter(([, , cache]) => cache);
  const share = (some, all) => make("span", { class: some < all ? "bad" : "" }, `${some}/${all}`);
  show(is.network, [
    ["Network", make("span", { class: is.degraded ? "bad" : "" }, is.settled ? "settled" : is.degraded ? "degraded" : "changing")],
    ["Switches connected", share(is.switches.filter(isPresent).length, is.switches.length)],
    ["Links up", share(is.links.filter(it => it.up).length, is.links.length)],
    ...is.term == null ? [] : [["Standby controllers", make("span", { class: is.standbys.length ? "" : "bad" }, String(is.standbys.length))]],
    [`Rules, version ${is.version}`, is.rules],
    ["Packets/s from hosts", short(total("packets"))],
    ["Cache hit ratio", percent(total("hits") / (total("hits") + total("redirected")))],
  ], trafficTables(was, is, drops.flat(), seconds), [
    ...wiringTables(is),
    table("Partition", ["`Region", "#Rules", "Authorities"], is.parts.map(it => [it.region, it.rules, it.authorities.join(", ")])),
    table("Modules", ["ID", "Module", "#Rules"], is.modules.map(it => [it.id, it.name, it.rules])),
    ...cacheTables("Switch", caches, seconds),
  ]);
});
