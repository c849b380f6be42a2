// Nodes as boxes with their variables, and messages as lines between those.

import { empty, h, svg } from "../../static/kit.js";
import { hex } from "./forms.js";
import { Router, arrowOf, pathOf } from "./wires.js";

const DRAG_PIXELS = 6;
const HINT = "Drag from a source variable to a sink. By keyboard or touch, press the dot of the source, then that of the sink.";

export class Diagram {
  #open;
  #cell = null;
  #rows = new Map(); // by NODE.VARIABLE
  #boxes = new Map(); // by node name
  #picked = null;
  #grid = h("div.nodes");
  #wires = svg("g");
  #band = svg("path.band");
  #hint = h("p.hint.muted", { "aria-live": "polite" });

  /** `open` has the dialogs, or is null if the cell is only shown. */
  constructor(open, signal) {
    this.#open = open;
    const canvas = h("div.canvas", this.#grid, svg("svg", this.#wires, this.#band));
    this.element = h("div.panel.diagram", canvas, open && this.#hint);
    const observer = new ResizeObserver(() => this.#drawWires());
    observer.observe(this.#grid);
    signal.addEventListener("abort", () => observer.disconnect());
    window.addEventListener("keydown", (event) => event.key === "Escape" && this.#pick(null), { signal });
  }

  draw(cell) {
    this.#cell = cell;
    const focused = this.#grid.querySelector(":focus")?.ariaLabel;
    this.#rows.clear();
    this.#boxes.clear();
    const boxes = cell.nodes.map((node) => this.#box(node));
    const none = empty("No nodes", this.#open && "Choose “Add node”, give it variables, and connect them.");
    this.#grid.replaceChildren(...(boxes.length ? boxes : [none]));
    if (focused) [...this.#grid.querySelectorAll("button")].find((other) => other.ariaLabel === focused)?.focus();
    this.#pick(null);
    this.#drawWires();
  }

  showValues({ running, values, alarms }) {
    for (const [name, row] of this.#rows) {
      const value = running && name in values ? (values[name] ?? "absent") : "";
      const output = row.querySelector(".value");
      if (output.textContent !== value) output.textContent = output.title = value;
      output.classList.toggle("absent", values[name] === null);
    }
    for (const [name, box] of this.#boxes) box.classList.toggle("lost", `node ${name}` in alarms);
  }

  #box(node) {
    const open = this.#open;
    const head = h(
      open ? "button.head" : "div.head",
      open ? { onclick: () => open.node(node), "aria-label": `Edit node ${node.name}` } : {},
      h("strong", node.name),
      h("span.mono.muted", hex(node.address, 2)),
      h("span.function.muted", { title: node.function }, node.function || "\u00a0"),
    );
    const label = `Add a variable to ${node.name}`;
    const add = open && h("button.add", { onclick: () => open.variable(node), "aria-label": label }, "+ variable");
    const box = h("div.node", head, node.variables.map((variable) => this.#row(node, variable)), add);
    this.#boxes.set(node.name, box);
    return box;
  }

  #row(node, variable) {
    const [open, name] = [this.#open, `${node.name}.${variable.name}`];
    const kind = variable.type?.toUpperCase() ?? `${variable.size} B`;
    const row = h(
      "div.variable",
      { "data-name": name, onpointerdown: open && ((event) => this.#drag(event, name)) },
      open && h("button.dot", { onclick: () => this.#press(name), "aria-label": `Connect ${name}` }),
      h(
        open ? "button.label" : "div.label",
        open ? { onclick: () => open.variable(node, variable), "aria-label": `Edit variable ${name}` } : {},
        h("span.name", { title: variable.name }, variable.name),
        h("span.place.mono.muted", `${kind}  ${hex(variable.address, 4)}`),
      ),
      h("span.value.mono"),
    );
    this.#rows.set(name, row);
    return row;
  }

  #pick(name) {
    this.#rows.get(this.#picked)?.classList.remove("picked");
    this.#rows.get(name)?.classList.add("picked");
    this.#picked = name;
    this.#hint.textContent = name ? `The source is ${name}. Choose its sink, or press Escape.` : HINT;
  }

  #press(name) {
    const source = this.#picked;
    this.#pick(source ? null : name);
    if (source && source !== name) this.#open.message({ source, sink: name });
  }

  #drag(down, source) {
    if (down.button) return;
    const ended = new AbortController();
    const listen = (type, listener) => window.addEventListener(type, listener, { signal: ended.signal });
    const rowAt = (event) => document.elementFromPoint(event.clientX, event.clientY)?.closest(".variable");
    let target = null;
    let moved = false;
    const finish = () => {
      ended.abort();
      target?.classList.remove("picked");
      this.#band.removeAttribute("d");
      if (moved) this.#pick(null);
    };
    listen("pointermove", (event) => {
      moved ||= Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) > DRAG_PIXELS;
      if (!moved) return;
      const origin = this.#grid.getBoundingClientRect();
      const { left, right, y } = this.#end(source, origin);
      const to = [event.clientX - origin.left, event.clientY - origin.top];
      this.#band.setAttribute("d", `M${to[0] < (left + right) / 2 ? left : right},${y} L${to}`);
      target?.classList.remove("picked");
      target = rowAt(event);
      target?.classList.add("picked");
      this.#pick(source);
    });
    listen("pointercancel", finish);
    listen("pointerup", (event) => {
      const sink = moved && rowAt(event)?.dataset.name;
      finish();
      if (sink && sink !== source) this.#open.message({ source, sink });
    });
  }

  #end(name, origin) {
    const row = this.#rows.get(name);
    const [own, box] = [row.getBoundingClientRect(), row.parentElement.getBoundingClientRect()];
    const y = (own.top + own.bottom) / 2 - origin.top;
    return { left: box.left - origin.left, right: box.right - origin.left, top: box.top - origin.top, y };
  }

  #drawWires() {
    if (!this.#cell || !this.#grid.offsetWidth) return;
    const [origin, style] = [this.#grid.getBoundingClientRect(), getComputedStyle(this.#grid)];
    const router = new Router({ x: parseFloat(style.columnGap), y: parseFloat(style.rowGap) });
    const wires = this.#cell.messages.map((message, at) => {
      const corners = router.route(this.#end(message.source, origin), this.#end(message.sink, origin));
      const [[x, y], d] = [corners[0], pathOf(corners)];
      return svg(
        "g.wire",
        { style: { color: `var(--c${(at % 8) + 1})` }, onclick: this.#open && (() => this.#open.message(message)) },
        svg("title", `${at + 1}: ${message.source} → ${message.sink} every ${message.period}`),
        svg("path.reach", { d }),
        svg("path.line", { d }),
        svg("circle", { cx: x, cy: y, r: 3 }),
        svg("path", { d: arrowOf(corners) }),
      );
    });
    this.#wires.replaceChildren(...wires);
  }
}
