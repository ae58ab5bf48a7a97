// @ts-check
// Asks the server for the mesh, and keeps the scene and the panel up to date.
// Names come from other nodes, so text enters the page only as textContent.
import { Scene, headOf, labelOf } from "./scene.js";

/**
 * @typedef {import("./scene.js").MeshNode} MeshNode
 * @typedef {import("./scene.js").MeshLink} MeshLink
 * @typedef {object} View
 * @property {{id: number, warnings: string[]}} status
 * @property {{id: number, name: string, state: string, cost: number}[]} neighbors
 * @property {{level: number, head: number, subclusters: number[]}[]} clusters
 * @property {{level: number, subcluster: number, next_hop: number, hops: number, cost: number}[]} routes
 * @typedef {{title: string, nodes: MeshNode[], links: MeshLink[] | null, view?: View}} Mesh
 * @typedef {{nodes: number[], reached: boolean, method: string}} Path
 */

const POLL_MS = 400;
const MAX_EVENTS = 50;

/** @param {string} id @returns {HTMLElement} */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
const canvas = /** @type {HTMLCanvasElement} */ (byId("map"));
const levels = /** @type {HTMLSelectElement} */ (byId("level"));
const ends = /** @type {HTMLInputElement[]} */ ([byId("from"), byId("to")]);
export const scene = new Scene(canvas);

/** @param {string} tag @param {...(string | Node)} children @returns {HTMLElement} */
function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** @param {number} n @param {string} noun @returns {string} */
const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

/** Leaves unchanged text alone, so that it can be selected. @param {HTMLElement} target @param {string} text */
function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/** @template T @param {string} url @returns {Promise<T>} */
async function ask(url) {
  const response = await fetch(url);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** @param {string} kind @param {string} text */
function note(kind, text) {
  const list = byId("events"), item = element("li", element("time", new Date().toTimeString().slice(0, 8)), text);
  item.className = kind;
  list.prepend(item);
  if (list.children.length > MAX_EVENTS) list.lastElementChild?.remove();
}

/** @param {MeshNode[]} nodes @param {MeshLink[]} links */
function noteChanges(nodes, links) {
  const before = new Map(scene.links.map((link) => [`${link.a}–${link.b}`, link.state]));
  for (const link of links) {
    const name = `${link.a}–${link.b}`;
    if ((before.get(name) ?? link.state) === link.state) continue;
    note(link.state, `link ${name} is ${link.state}`);
    scene.ripple(link);
  }
  for (const node of nodes) {
    const state = node.down ? "down" : "up";
    if (scene.nodes.get(node.id)?.down === !node.down) note(state, `node ${labelOf(node)} is ${state}`);
  }
}

/** @param {MeshNode[]} nodes */
function showLevels(nodes) {
  const depth = Math.max(1, ...nodes.map((node) => (node.hid?.length ?? 0) - 1));
  while (levels.length < depth) levels.add(new Option());
  levels.length = depth;
  for (let level = 0; level < depth; level++) {
    const heads = new Set(nodes.map((node) => headOf(node, level)).filter(Boolean));
    setText(levels.options[level], `Level ${level}: ${count(heads.size, "cluster")}`);
  }
  scene.level = Math.max(levels.selectedIndex, 0);
}

/** @param {string} title @param {string[]} headings @param {(string | number)[][]} rows @returns {HTMLElement} */
function table(title, headings, rows) {
  const head = element("tr", ...headings.map((text) => element("th", text)));
  const body = rows.map((row) => element("tr", ...row.map((cell) => element("td", `${cell}`))));
  return element("section", element("h2", title), element("table", head, ...body));
}

/** @param {View} view */
function showTables({ status, neighbors, clusters, routes }) {
  const tables = element("div",
    status.warnings.length ? table("Warnings", [], status.warnings.map((text) => [text])) : "",
    table("Neighbors", ["ID", "Name", "State", "Cost"], neighbors.map((n) => [n.id, n.name, n.state, n.cost])),
    table("Clusters", ["Level", "Head", "Holds"], clusters.map((c) => [c.level, c.head || "top", c.subclusters.join(" ")])),
    table("Routes", ["Level", "To", "Via", "Hops", "Cost"], routes.filter((r) => r.hops).map((r) => [r.level, r.subcluster, r.next_hop, r.hops, r.cost])));
  if (!tables.isEqualNode(byId("tables").firstChild)) byId("tables").replaceChildren(tables);
}

async function refreshMesh() {
  /** @type {Mesh} */
  const mesh = await ask("api/mesh"), links = mesh.links ?? [];
  noteChanges(mesh.nodes, links);
  scene.nodes = new Map(mesh.nodes.map((node) => [node.id, node]));
  scene.links = links;
  scene.self = mesh.view?.status.id ?? 0;
  showLevels(mesh.nodes);
  if (mesh.view) showTables(mesh.view);
  const broken = links.filter((link) => link.state !== "up").length;
  setText(byId("title"), mesh.title);
  setText(byId("summary"), `${count(mesh.nodes.length, "node")}, ${count(links.length, "link")}${broken ? `, ${broken} not up` : ""}`);
  byId("problem").hidden = true;
  scene.redraw();
}

/** @param {HTMLInputElement} input @returns {number} the ID of the node that it names, or 0 */
function nodeIn(input) {
  const text = input.value.trim();
  return text ? [...scene.nodes.values()].find((node) => `${node.id}` === text || node.name === text)?.id ?? 0 : 0;
}

async function refreshPath() {
  const [from, to] = (scene.picked = ends.map(nodeIn));
  if (!from || !to || from === to) {
    const unknown = ends.find((input) => input.value.trim() && !nodeIn(input));
    scene.path = [];
    setText(byId("path"), unknown ? `No node on the map is called ${unknown.value}.` : "Click two nodes, or type their IDs.");
    return;
  }
  /** @type {Path} */
  const path = await ask(`api/path?from=${from}&to=${to}`);
  if (`${ends.map(nodeIn)}` !== `${[from, to]}`) return; // The user has picked again.
  if (path.reached && scene.path.length && `${scene.path}` !== `${path.nodes}`) {
    note("up", `path now takes ${count(path.nodes.length - 1, "hop")}`);
  }
  scene.path = path.nodes;
  const way = path.nodes.map((id) => id || "?").join(" → ");
  setText(byId("path"), path.reached ? `${count(path.nodes.length - 1, "hop")}, ${path.method}: ${way}` : `No way through: ${way}`);
  scene.redraw();
}

/** @param {() => Promise<void>} refresh */
async function keepUp(refresh) {
  for (;;) {
    try {
      if (!document.hidden) await refresh();
    } catch (error) {
      setText(byId("problem"), `Not live. ${error instanceof TypeError ? "The map's server does not answer." : /** @type {Error} */ (error).message}`);
      byId("problem").hidden = false;
    }
    await new Promise((resume) => setTimeout(resume, POLL_MS));
  }
}

function onPicked() {
  scene.picked = ends.map(nodeIn);
  scene.path = [];
  scene.redraw();
}

/** @param {MouseEvent} event @returns {import("./scene.js").Point} */
const pointOf = (event) => ({ x: event.offsetX, y: event.offsetY });

let dragged = 0, last = { x: 0, y: 0 };
canvas.addEventListener("pointerdown", (event) => {
  [dragged, last] = [0, pointOf(event)];
  canvas.setPointerCapture(event.pointerId);
});
canvas.addEventListener("pointermove", (event) => {
  const at = pointOf(event), node = scene.nodeAt(at);
  if (event.buttons && (dragged += Math.hypot(at.x - last.x, at.y - last.y)) > 4) scene.pan(at.x - last.x, at.y - last.y);
  last = at;
  setText(byId("hover"), node ? `${labelOf(node)} · ${node.down ? "down" : `HID ${node.hid?.map((id) => id || "?").join("/")}`}` : "");
});
canvas.addEventListener("click", (event) => {
  if (dragged > 4) return;
  const id = `${scene.nodeAt(pointOf(event))?.id ?? ""}`, [from, to] = ends;
  [from.value, to.value] = id && from.value && !to.value ? [from.value, id] : [id, ""];
  onPicked();
});
canvas.addEventListener("dblclick", () => scene.reset());
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  scene.zoom(pointOf(event), Math.exp(-event.deltaY / 500));
}, { passive: false });
levels.addEventListener("change", () => {
  scene.level = levels.selectedIndex;
  scene.redraw();
});
for (const input of ends) input.addEventListener("input", onPicked);

keepUp(refreshMesh);
keepUp(refreshPath);
