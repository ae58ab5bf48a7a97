// @ts-check
// The drawing: a canvas that is painted only when something has changed.

/**
 * @typedef {{id: number, name: string, hid: number[] | null, x: number, y: number, down: boolean}} MeshNode
 * @typedef {{a: number, b: number, state: "up" | "down" | "cut"}} MeshLink
 * @typedef {{x: number, y: number}} Point
 */

const BACKGROUND = "#0d1320";
const UNKNOWN = "#66738a";
const SELF = "#ffd84d";
const RIPPLE_MS = 1500;

/**
 * The head of a node's cluster at a level, or 0 if it has none that is known.
 * @param {MeshNode} node
 * @param {number} level
 * @returns {number}
 */
export const headOf = (node, level) => node.hid?.[level + 1] ?? 0;

/** @param {MeshNode} node @returns {string} */
export const labelOf = (node) => (node.name ? `${node.id} (${node.name})` : `${node.id}`);

export class Scene {
  /** @type {Map<number, MeshNode>} */ nodes = new Map();
  /** @type {MeshLink[]} */ links = [];
  /** @type {number[]} */ picked = [];
  /** @type {number[]} */ path = [];
  level = 0;
  /** The node whose view this is, or 0. */
  self = 0;
  /** @type {{link: MeshLink, began: number}[]} */ #ripples = [];
  /** A cluster keeps its color while the page is open. @type {Map<number, string>} */
  #colors = new Map([[0, UNKNOWN]]);
  #scale = 1;
  /** @type {Point} */ #origin = { x: 0, y: 0 };
  #steered = false;
  #due = false;

  /** @param {HTMLCanvasElement} canvas */
  constructor(canvas) {
    this.canvas = canvas;
    this.pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d", { alpha: false }));
    new ResizeObserver(() => this.redraw()).observe(canvas);
  }

  /** @param {number} dx @param {number} dy */
  pan(dx, dy) {
    this.#origin = { x: this.#origin.x + dx, y: this.#origin.y + dy };
    this.#steered = true;
    this.redraw();
  }

  /** @param {Point} about @param {number} factor */
  zoom(about, factor) {
    factor = Math.min(Math.max(this.#scale * factor, 0.5), 5000) / this.#scale;
    this.#scale *= factor;
    this.pan((about.x - this.#origin.x) * (1 - factor), (about.y - this.#origin.y) * (1 - factor));
  }

  /** Shows the whole mesh again. */
  reset() {
    this.#steered = false;
    this.redraw();
  }

  /** Draws the eye to a link that has changed. @param {MeshLink} link */
  ripple(link) {
    this.#ripples = [...this.#ripples.slice(-30), { link, began: performance.now() }];
  }

  /** @param {MeshNode} node @returns {Point} */
  place(node) {
    return { x: this.#origin.x + node.x * this.#scale, y: this.#origin.y + node.y * this.#scale };
  }

  /** @param {Point} point @returns {MeshNode | undefined} */
  nodeAt(point) {
    let nearest, reach = 16;
    for (const node of this.nodes.values()) {
      const at = this.place(node), distance = Math.hypot(at.x - point.x, at.y - point.y);
      if (distance < reach) [nearest, reach] = [node, distance];
    }
    return nearest;
  }

  redraw() {
    if (this.#due) return;
    this.#due = true;
    requestAnimationFrame(() => {
      this.#due = false;
      this.paint();
    });
  }

  paint() {
    const { canvas, pen } = this, width = canvas.clientWidth, height = canvas.clientHeight;
    const pixelsWide = Math.round(width * devicePixelRatio), pixelsHigh = Math.round(height * devicePixelRatio);
    if (canvas.width !== pixelsWide || canvas.height !== pixelsHigh) [canvas.width, canvas.height] = [pixelsWide, pixelsHigh];
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.fillStyle = BACKGROUND;
    pen.fillRect(0, 0, width, height);
    if (!this.#steered) this.#fit(width, height);
    const radius = Math.min(Math.max(this.#scale / 11, 3), 9);
    this.#paintLinks(radius);
    this.#paintPath();
    this.#paintNodes(radius);
    this.#paintLabels(radius, width, height);
    this.#paintRipples();
  }

  /** @param {number} width @param {number} height */
  #fit(width, height) {
    if (!this.nodes.size) return;
    const xs = [...this.nodes.values()].map((n) => n.x), ys = [...this.nodes.values()].map((n) => n.y);
    const left = Math.min(...xs), right = Math.max(...xs), top = Math.min(...ys), bottom = Math.max(...ys);
    this.#scale = Math.max(0.5, Math.min((width - 110) / (right - left), (height - 80) / (bottom - top), 220));
    this.#origin = { x: (width - (left + right) * this.#scale) / 2, y: (height - (top + bottom) * this.#scale) / 2 };
  }

  /** @param {MeshNode} node @returns {string} */
  #colorOf(node) {
    const head = headOf(node, this.level), n = this.#colors.size;
    // Steps of the golden angle keep any run of hues far apart.
    const color = this.#colors.get(head) ?? `hsl(${(60 + n * 137.508) % 360} 72% ${[58, 66, 74][n % 3]}%)`;
    this.#colors.set(head, color);
    return color;
  }

  /** @param {MeshNode} a @param {MeshNode} b @param {string} color @param {number} width */
  #line(a, b, color, width) {
    const { pen } = this, from = this.place(a), to = this.place(b);
    pen.strokeStyle = color;
    pen.lineWidth = width;
    pen.beginPath();
    pen.moveTo(from.x, from.y);
    pen.lineTo(to.x, to.y);
    pen.stroke();
  }

  /** @param {Point} at @param {number} radius @param {string} fill @param {string} [ring] */
  #dot(at, radius, fill, ring) {
    const { pen } = this;
    pen.beginPath();
    pen.arc(at.x, at.y, radius, 0, 2 * Math.PI);
    pen.fillStyle = fill;
    pen.fill();
    if (!ring) return;
    pen.strokeStyle = ring;
    pen.lineWidth = 2;
    pen.stroke();
  }

  /** @param {number} radius */
  #paintLinks(radius) {
    // Lines of one pixel take the rasterizer's fast way, which a large mesh needs.
    const { pen } = this, thin = 1 / devicePixelRatio, width = this.links.length > 1500 ? thin : radius / 4;
    for (const link of this.links) {
      const a = this.nodes.get(link.a), b = this.nodes.get(link.b);
      if (!a || !b) continue;
      if (link.state === "up") {
        const inside = headOf(a, this.level) === headOf(b, this.level);
        pen.globalAlpha = inside ? 0.55 : 1;
        this.#line(a, b, inside ? this.#colorOf(a) : "#34425c", width);
        continue;
      }
      pen.globalAlpha = 1;
      pen.setLineDash(link.state === "cut" ? [6, 4] : [2, 4]);
      this.#line(a, b, link.state === "cut" ? "#ff5566" : "#ffb347", link.state === "cut" ? 4 : width);
      pen.setLineDash([]);
    }
    pen.globalAlpha = 1;
  }

  #paintPath() {
    this.pen.lineCap = "round";
    for (let i = 1; i < this.path.length; i++) {
      const a = this.nodes.get(this.path[i - 1]), b = this.nodes.get(this.path[i]);
      if (!a || !b) continue;
      this.#line(a, b, "#ffffff30", 11);
      this.#line(a, b, "#fff", 3);
    }
    this.pen.lineCap = "butt";
  }

  /** @param {number} radius */
  #paintNodes(radius) {
    for (const node of this.nodes.values()) {
      const at = this.place(node);
      if (node.id === this.self) this.#dot(at, radius + 13, "#ffd84d30", SELF);
      if (this.picked.includes(node.id)) this.#dot(at, radius + 9, "#ffffff30", "#fff");
      if (node.down) this.#dot(at, radius, BACKGROUND, "#ff5566");
      else if (headOf(node, this.level) === node.id) this.#dot(at, radius * 1.5, this.#colorOf(node), "#fff");
      else this.#dot(at, radius, this.#colorOf(node));
    }
  }

  /** Labels all that is in sight if that is little, else what stands out.
   * @param {number} radius @param {number} width @param {number} height */
  #paintLabels(radius, width, height) {
    const { pen } = this;
    const inSight = [...this.nodes.values()].filter((node) => {
      const at = this.place(node);
      return at.x > 0 && at.y > 0 && at.x < width && at.y < height;
    });
    const heads = inSight.filter((node) => headOf(node, this.level) === node.id);
    const shown = new Set(inSight.length <= 70 ? inSight : heads.length <= 40 ? heads : []);
    for (const node of inSight) if (this.picked.includes(node.id) || node.id === this.self) shown.add(node);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "center", lineJoin: "round", lineWidth: 4, strokeStyle: BACKGROUND });
    for (const node of shown) {
      const at = this.place(node), own = node.id === this.self, text = (own ? "this node: " : "") + labelOf(node).slice(0, 32);
      const y = at.y - (own ? radius + 19 : this.picked.includes(node.id) ? radius + 14 : radius * 1.5 + 5);
      pen.fillStyle = own ? SELF : "#e6ecf5";
      pen.strokeText(text, at.x, y);
      pen.fillText(text, at.x, y);
    }
  }

  #paintRipples() {
    const now = performance.now();
    this.#ripples = this.#ripples.filter((r) => now - r.began < RIPPLE_MS);
    for (const { link, began } of this.#ripples) {
      const a = this.nodes.get(link.a), b = this.nodes.get(link.b), age = (now - began) / RIPPLE_MS;
      if (!a || !b) continue;
      this.pen.globalAlpha = 1 - age;
      const middle = this.place({ ...a, x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 });
      this.#dot(middle, 8 + 40 * age, "#0000", link.state === "up" ? "#74e0a3" : "#ff5566");
    }
    this.pen.globalAlpha = 1;
    if (this.#ripples.length) this.redraw();
  }
}
