// What both pages share. Names come from users' files, so they only ever become text nodes.
"use strict";

const SVG = "http://www.w3.org/2000/svg";
const MAX_ROWS = 200;
const $ = id => document.getElementById(id);

function make(tag, attributes = {}, ...children) {
  const node = tag.startsWith("svg:") ? document.createElementNS(SVG, tag.slice(4)) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function short(number) {
  if (!Number.isFinite(number)) return "–";
  const [unit, prefix] = [[1e12, "T"], [1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([it]) => number >= it * 0.9995) ?? [1, ""];
  return Number((number / unit).toPrecision(3)) + prefix;
}

const percent = share => Number.isFinite(share) ? (100 * share).toFixed(1) + "%" : "–";
const sum = numbers => numbers.reduce((total, number) => total + number, 0);
// A count that has fallen has started afresh.
const growth = (was = 0, is = 0) => is >= was ? is - was : is;

// A column's title starts with "#" for numbers, and with "`" for code.
function table(title, columns, rows, empty = "None", most = MAX_ROWS) {
  const kinds = columns.map(column => ({ "#": "number", "`": "code" })[column[0]] ?? "");
  const head = columns.map((column, at) => make("th", { class: kinds[at] == "number" ? "number" : "" }, kinds[at] ? column.slice(1) : column));
  const body = rows.slice(0, most).map(row => make("tr", {}, ...row.map((cell, at) => make("td", { class: kinds[at] }, cell))));
  const section = make("section", {}, make("h2", {}, title));
  section.append(rows.length ? make("table", {}, make("tr", {}, ...head), ...body) : make("p", {}, empty));
  if (rows.length > most) section.append(make("p", {}, `and ${rows.length - most} more`));
  return section;
}

// The rates of a cache between two reports of it.
function cacheRates(was, is, seconds) {
  const keys = ["hits", "redirected", "local", "flow_hits", "flow_lookups"];
  const [hits, redirected, local, known, asked] = keys.map(key => growth((was ?? is)[key], is[key]));
  return { hits, redirected, packets: (hits + redirected + local) / seconds, ratio: hits / (hits + redirected), flowRatio: known / asked };
}

// `caches` has a name, the earlier report and the later for each.
function cacheTables(owner, caches, seconds) {
  const counts = caches.map(([name, was, is]) => {
    const rates = cacheRates(was, is, seconds);
    return [name, percent(rates.ratio), percent(is.hits / (is.hits + is.redirected)), short(rates.redirected / seconds), `${is.rules}/${is.capacity}`, short(is.evicted), percent(rates.flowRatio)];
  });
  const rules = caches.flatMap(([name, , is]) => is.newest.map(rule => [name, rule]));
  return [
    table("Caches", [owner, "#Hit ratio", "#Ever", "#Redirects/s", "#Rules", "#Evicted", "#Flow cache"], counts),
    table("Newest cache rules", [owner, "`Rule"], rules),
  ];
}

// `tables` stand beside the picture, and `details` below it.
function show(subject, figures, tables, details = []) {
  $("subject").textContent = subject;
  document.title = `${subject} · Detent`;
  $("figures").replaceChildren(...figures.map(([name, value]) => make("div", {}, make("dt", {}, name), make("dd", {}, value))));
  // Text that is being selected stays put.
  if (!getSelection().isCollapsed) return;
  $("tables").replaceChildren(...tables);
  $("details").replaceChildren(...details);
}

async function get(path) {
  const response = await fetch(path);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

// Gives `update` each report and the one before it, for ever.
async function follow(update) {
  for (let last = null; ; ) {
    let pause = last ? 1000 : 250;
    try {
      const report = await get("status.json");
      // No rate can be told until time has passed.
      if (report.seconds != last?.seconds) {
        await update(last ?? report, report);
        last = report;
      }
      $("state").replaceChildren("live");
      $("state").className = "";
    } catch (error) {
      [last, pause] = [null, 1000];
      $("state").replaceChildren(`no answer: ${error.message}`);
      $("state").className = "stale";
    }
    await new Promise(resolve => setTimeout(resolve, pause));
  }
}
