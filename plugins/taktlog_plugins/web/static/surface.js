// A canvas that follows its element's size, the screen's density and the colour scheme.

import { h } from "./kit.js";

const scheme = matchMedia("(prefers-color-scheme: dark)");
const surfaces = new WeakMap();
scheme.addEventListener("change", () => {
  for (const element of document.querySelectorAll(".surface")) surfaces.get(element)?.repaint();
});

export class Surface {
  /** `paint(surface)` draws in CSS pixels. */
  constructor(paint, label) {
    this.paint = paint;
    this.canvas = h("canvas", { role: "img", "aria-label": label });
    this.element = h("div.surface", this.canvas);
    this.context = this.canvas.getContext("2d");
    surfaces.set(this.element, this);
    new ResizeObserver(() => this.repaint()).observe(this.element);
  }

  repaint() {
    const { canvas, context, element } = this;
    [this.width, this.height] = [element.clientWidth, element.clientHeight];
    if (!this.width || !this.height) return;
    const [width, height] = [this.width, this.height].map((size) =>
      Math.round(size * devicePixelRatio),
    );
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    context.setTransform(width / this.width, 0, 0, height / this.height, 0, 0);
    context.clearRect(0, 0, this.width, this.height);
    this.styles = getComputedStyle(element);
    context.font = `11px ${this.color("--mono")}`;
    context.textBaseline = "middle";
    context.lineJoin = "round";
    this.paint(this);
  }

  color(name) {
    return name.startsWith("--") ? this.styles.getPropertyValue(name) : name;
  }

  box(x, y, width, height, color, alpha = 1) {
    Object.assign(this.context, { fillStyle: this.color(color), globalAlpha: alpha });
    this.context.fillRect(x, y, width, height);
    this.context.globalAlpha = 1;
  }

  text(text, x, y, textAlign = "left", color = "--muted", maxWidth = undefined) {
    Object.assign(this.context, { fillStyle: this.color(color), textAlign });
    this.context.fillText(text, x, y, maxWidth);
  }

  /** A centred label, left out if the canvas would cut it. */
  label(text, x, y) {
    const half = this.context.measureText(text).width / 2;
    if (x - half >= 0 && x + half <= this.width) this.text(text, x, y, "center");
  }

  /** Draw only inside a rectangle. */
  within(x, y, width, height, draw) {
    this.context.save();
    this.context.beginPath();
    this.context.rect(x, y, width, height);
    this.context.clip();
    draw();
    this.context.restore();
  }

  /** Join [x, y] points; null lifts the pen. A point that stands alone is a dot. */
  curve(points, { color = "--c1", width = 1.5, alpha = 1, dash, line = true, dots = 0 }) {
    const { context } = this;
    const [path, marks] = [new Path2D(), new Path2D()];
    points.forEach((point, at) => {
      if (!point) return;
      path[points[at - 1] ? "lineTo" : "moveTo"](...point);
      const radius = dots || (points[at - 1] || points[at + 1] ? 0 : 1.5);
      if (!radius) return;
      marks.moveTo(...point);
      marks.arc(...point, radius, 0, 2 * Math.PI);
    });
    context.save();
    context.strokeStyle = context.fillStyle = this.color(color);
    Object.assign(context, { lineWidth: width, globalAlpha: alpha });
    context.setLineDash(Array.isArray(dash) ? dash : dash ? [5, 4] : []);
    if (line) context.stroke(path);
    context.fill(marks);
    context.restore();
  }
}

/** Follow the pointer over `element` with a crosshair, and let it drag out a range. Positions are pixels.
 *  With `pan`, a drag with Shift or the middle button reports its steps instead. */
export function track(element, { hover, click, select, pan }) {
  const [crosshair, selection] = [
    h("div.crosshair", { hidden: true }),
    h("div.selection", { hidden: true }),
  ];
  element.append(crosshair, selection);
  const position = (event) =>
    Math.min(
      Math.max(event.clientX - element.getBoundingClientRect().left, 0),
      element.clientWidth,
    );
  let drag = null;
  const point = (x) => {
    crosshair.hidden = x == null;
    crosshair.style.left = `${x ?? 0}px`;
    hover(x);
  };
  const endDrag = () => ([drag, selection.hidden] = [null, true]);
  element.addEventListener("pointerdown", (event) => {
    if (event.button > 1) return;
    drag = { x: position(event), pans: pan && (event.shiftKey || event.button === 1) };
    element.setPointerCapture(event.pointerId);
    point(drag.x);
  });
  element.addEventListener("pointermove", (event) => {
    const x = position(event);
    point(x);
    if (drag?.pans) {
      pan(drag.x - x);
      drag.x = x;
    } else if (drag && select) {
      selection.hidden = false;
      Object.assign(selection.style, {
        left: `${Math.min(x, drag.x)}px`,
        width: `${Math.abs(x - drag.x)}px`,
      });
    }
  });
  element.addEventListener("pointerup", (event) => {
    const [x, ended] = [position(event), drag];
    endDrag();
    if (!ended || ended.pans) return;
    if (Math.abs(x - ended.x) < 4) click?.(x);
    else select?.(Math.min(x, ended.x), Math.max(x, ended.x));
  });
  element.addEventListener("pointercancel", endDrag);
  element.addEventListener("pointerleave", (event) => event.pointerType === "touch" || point(null));
}
