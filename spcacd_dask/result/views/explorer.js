"use strict";
// The report's search and table of communities. Names only ever become text nodes.
const data = JSON.parse(document.getElementById("data").textContent);
const table = data.communities;
const listed = table.size.map((_, number) => number);
const levels = Object.keys(table).filter((key) => key.startsWith("parent_"));
const MOST_ROWS = 200;
const MOST_MATCHES = 20;
const HEADS = {
  name: "Name", label: "Label", size: "Members", pure_members: "Only here", inner_edges: "Inner edges",
  conductance: "Conductance", stability: "Stability", p_value: "p-value", held_out_lift: "Held-out lift",
};
const keys = Object.keys(HEADS).filter((key) => key in table);
const state = { key: "size", falling: true, rows: listed };

function make(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

function drawn(tag, attributes, ...children) {
  const element = document.createElementNS(document.querySelector("svg").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// A part of a picture acts as a button.
function pressable(element, action) {
  element.setAttribute("role", "button");
  element.setAttribute("tabindex", 0);
  element.addEventListener("click", action);
  element.addEventListener("keydown", (event) => event.key === "Enter" && action());
  return element;
}

function button(action, ...children) {
  const element = make("button", ...children);
  element.addEventListener("click", action);
  return element;
}

const fill = (id, ...children) => document.getElementById(id).replaceChildren(...children);
const spaced = (items) => items.flatMap((item, at) => (at ? [" \u00b7 ", item] : [item]));
const cut = (text, length) => ([...text].length > length ? `${[...text].slice(0, length - 1).join("").replace(/\u2026$/, "")}\u2026` : text);
const percent = (share) => `${Math.round(100 * share)}%`;
const count = (number) => number.toLocaleString("en");
const shown = (value) => (typeof value === "string" ? make("bdi", value)
  : value > 0 && value < 0.001 ? value.toExponential(0) : count(value));

// A community is known here by its position, and users know it by its id.
const idOf = (number) => (data.ids ? data.ids[number] ?? "?" : number);
const colourOf = (number) => (number === undefined ? "#b9bec7" : data.palette[number % data.palette.length]);
const wordsOf = (number) => table.name?.[number] || table.label?.[number] || "";
const nameOf = (at) => (data.name_column && data.columns[data.name_column][at]) || data.nodes[at][0];

function communityLink(number) {
  const swatch = make("i");
  swatch.style.background = colourOf(number);
  return button(() => showCommunity(number), swatch, String(idOf(number)));
}

const nodeLink = (at) => button(() => showNode(at), make("bdi", nameOf(at)));

function showNode(at) {
  const [name, degree, memberships, more] = data.nodes[at];
  const own = memberships.map(([number, weight]) => 
    make("span", communityLink(number), ` (${percent(weight)}) `, shown(wordsOf(number))));
  if (more) own.push(`and ${count(more)} weaker, which spcacd show lists`);
  const columns = Object.entries(data.columns).map(([head, values]) => make("p", shown(head), ": ", shown(values[at])));
  fill("chosen", make("h3", "Node ", make("bdi", name)), make("p", `Degree ${count(degree)}`),
    make("p", ...(own.length ? ["Communities: ", ...spaced(own)] : ["In no community"])), ...columns, egoPicture(at));
}

function showCommunity(number) {
  const title = make("h3", `Community ${idOf(number)}`);
  if (number >= listed.length) {
    fill("chosen", title, make("p", `Not in this page. Run: spcacd show RESULT --community ${idOf(number)}`));
    return;
  }
  const members = data.nodes.map((_, at) => at).filter((at) => data.nodes[at][2].some(([own]) => own === number));
  const neighbours = table.neighbours[number].map(([other, weight]) =>
    make("span", communityLink(other), ` (${count(Math.round(10 * weight) / 10)})`));
  const facts = keys.map((key) => make("span", `${HEADS[key]} `, shown(table[key][number])));
  const groups = levels.filter((key) => table[key][number] !== null)
    .map((key) => `L${key.slice("parent_".length)}:${table[key][number]}`);
  const some = members.slice(0, 100).map(nodeLink);
  fill("chosen", title, make("p", ...spaced(facts)),
    make("p", "Most central: ", ...spaced(data.central[number].map(nodeLink))),
    make("p", `Members (${count(some.length)} of ${count(table.size[number])}): `, ...spaced(some)),
    neighbours.length ? make("p", "Neighbours (edges between): ", ...spaced(neighbours)) : "",
    groups.length ? make("p", `Part of the groups ${groups.join(", ")}`) : "");
}

function drawTable() {
  const values = state.key === "number" ? listed.map(idOf) : table[state.key];
  const order = (a, b) => (values[a] < values[b] ? -1 : Number(values[a] > values[b]));
  const rows = [...state.rows].sort((a, b) => (state.falling ? order(b, a) : order(a, b)) || a - b);
  const heads = ["number", ...keys].map((key) => {
    const head = make("th", button(() => {
      Object.assign(state, { key, falling: key === state.key ? !state.falling : false });
      drawTable();
    }, HEADS[key] || "Community"));
    if (key === state.key) head.setAttribute("aria-sort", state.falling ? "descending" : "ascending");
    return head;
  });
  const lines = rows.slice(0, MOST_ROWS).map((number) => make("tr", make("td", communityLink(number)),
    ...keys.map((key) => make("td", shown(table[key][number]))),
    make("td", ...spaced(data.central[number].slice(0, 3).map(nodeLink)))));
  const some = rows.length > MOST_ROWS ? `: the first ${count(lines.length)} of ${count(rows.length)}` : "";
  const caption = make("caption", `The communities${data.atlas ? " of level 0" : ""}${some}`);
  fill("communities", caption,
    make("thead", make("tr", ...heads, make("th", "Most central"))), make("tbody", ...lines));
}

function search(text) {
  const wanted = text.trim().toLowerCase();
  const has = (value) => value.toLowerCase().includes(wanted);
  const exact = (at) => Number([data.nodes[at][0], nameOf(at)].some((own) => own.toLowerCase() === wanted));
  const nodes = wanted ? data.nodes.map((_, at) => at)
    .filter((at) => has(data.nodes[at][0]) || Object.values(data.columns).some((values) => has(values[at])))
    .sort((a, b) => exact(b) - exact(a)) : [];
  const theirs = new Set(nodes.flatMap((at) => data.nodes[at][2].map(([number]) => number)));
  state.rows = listed.filter((number) =>
    !wanted || String(idOf(number)) === wanted || theirs.has(number) || ["name", "label"].some((key) => table[key] && has(table[key][number])));
  const more = nodes.length > MOST_MATCHES ? ` and ${count(nodes.length - MOST_MATCHES)} more` : "";
  const found = nodes.length ? ["Nodes: ", ...spaced(nodes.slice(0, MOST_MATCHES).map(nodeLink)), more]
    : ["No node in this page matches."];
  fill("matches", wanted ? make("p", ...found) : "");
  if (nodes.length && (nodes.length === 1 || exact(nodes[0]))) showNode(nodes[0]);
  drawTable();
}

if (listed.length < data.k || data.nodes.length < data.total) {
  fill("coverage", `This page holds the ${count(listed.length)} largest of ${count(data.k)} communities, and ` +
    `${count(data.nodes.length)} of ${count(data.total)} nodes: their central members, and the hubs. ` +
    "For any other, use spcacd show.");
}
document.getElementById("search").addEventListener("input", (event) => search(event.target.value));
drawTable();
