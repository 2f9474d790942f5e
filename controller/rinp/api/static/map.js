// The map: its view, which can be panned and zoomed, and clicks on it.

import { update } from "./dom.js";
import { draw } from "./drawing.js";
import { fit, place } from "./layout.js";
import { ofKind } from "./things.js";

const DRAG = 4;
const DEEPEST = 40;

export class NetworkMap {
  #canvas;
  #scene = null;
  #view = { x: 0, y: 0, zoom: 1 };
  #placed = {};
  #fitted = {};
  #frame = 0;

  /** `choose` is called with the key of what is clicked, or with nothing for the background. */
  constructor(canvas, choose) {
    this.#canvas = canvas;
    new ResizeObserver(() => this.#redraw()).observe(canvas);
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      const { left, top } = canvas.getBoundingClientRect();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.clientX - left, event.clientY - top);
    }, { passive: false });
    canvas.addEventListener("pointerdown", (event) => event.button === 0 && this.#press(event, choose));
  }

  show(scene) {
    this.#scene = scene;
    this.#redraw();
  }

  zoom(factor, x = this.#canvas.clientWidth / 2, y = this.#canvas.clientHeight / 2) {
    const view = this.#view;
    const zoom = Math.min(Math.max(view.zoom * factor, 1), DEEPEST);
    if (zoom === 1) return this.reset();
    this.#view = { x: x - ((x - view.x) * zoom) / view.zoom, y: y - ((y - view.y) * zoom) / view.zoom, zoom };
    this.#redraw();
  }

  reset() {
    this.#view = { x: 0, y: 0, zoom: 1 };
    this.#redraw();
  }

  #press(down, choose) {
    const [start, key] = [this.#view, down.target.closest("[data-thing]")?.dataset.thing];
    const pressed = new AbortController();
    const listen = (type, listener) => addEventListener(type, listener, { signal: pressed.signal });
    let dragged = false;
    listen("pointermove", (event) => {
      const [dx, dy] = [event.clientX - down.clientX, event.clientY - down.clientY];
      if (!(dragged ||= Math.hypot(dx, dy) > DRAG)) return;
      this.#view = { ...start, x: start.x + dx, y: start.y + dy };
      this.#redraw();
    });
    listen("pointercancel", () => pressed.abort());
    listen("pointerup", () => {
      pressed.abort();
      if (!dragged) choose(key);
    });
  }

  #redraw() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      if (!this.#scene) return;
      const [width, height, { x, y, zoom }] = [this.#canvas.clientWidth, this.#canvas.clientHeight, this.#view];
      const switches = ofKind(this.#scene.things, "switch").sort((one, other) => (one.name < other.name ? -1 : 1));
      const spacing = Math.sqrt((width * height) / switches.length);
      const pixels = this.#pixels(switches, width, height, spacing);
      const points = new Map(switches.map(({ name }, index) => [name, { x: x + pixels[index].x * zoom, y: y + pixels[index].y * zoom }]));
      update(this.#canvas, draw(this.#scene, { points, width, height, dense: spacing * zoom < 110 }));
    });
  }

  /** Laying out is slow and moves things, so it is done again only when the network's shape or the frame changes. */
  #pixels(switches, width, height, spacing) {
    const index = new Map(switches.map(({ name }, position) => [name, position]));
    const links = ofKind(this.#scene.things, "link").map(({ ends }) => ends.map((name) => index.get(name)));
    const shape = JSON.stringify([switches.map(({ name, position }) => [name, position]), links]);
    if (this.#placed.shape !== shape) this.#placed = { shape, points: place(switches, links) };
    const frame = `${width} ${height} ${shape}`;
    if (this.#fitted.frame !== frame) {
      const margin = { x: Math.min(spacing * 0.6, 125, width / 6), y: Math.min(spacing * 0.45, 70, height / 6) };
      this.#fitted = { frame, pixels: fit(this.#placed.points, width, height, margin, Math.min(spacing * 0.35, 46)) };
    }
    return this.#fitted.pixels;
  }
}
