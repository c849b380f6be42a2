// Routes for lines between boxes on a grid. They keep to the gutters, and so never cross a box.

const LANE = 9;
const CORNER = 5;
const SIDE_OFFSET = 4; // lines on facing sides of a gutter run at different heights

export class Router {
  #used = new Map();

  /** `gap` is {x, y}: the width of a gutter between columns, and between rows. */
  constructor(gap) {
    this.gap = gap;
  }

  /** The next free place across a gutter, from its middle outwards. */
  #lane(axis, middle) {
    const key = `${axis}${Math.round(middle)}`;
    const count = this.#used.get(key) ?? 0;
    this.#used.set(key, count + 1);
    const lanes = Math.max(1, Math.floor((this.gap[axis] - 22) / LANE));
    const turn = count % lanes;
    return middle + (turn % 2 ? -1 : 1) * Math.ceil(turn / 2) * LANE;
  }

  #gutter(end, side) {
    return (side > 0 ? end.right : end.left) + (side * this.gap.x) / 2;
  }

  /** Each end is {left, right, top} of its box, and the `y` of its variable. Gives the corners. */
  route(from, to) {
    const sameColumn = Math.abs(from.left - to.left) < 1;
    const out = sameColumn || to.left > from.left ? 1 : -1;
    const into = sameColumn ? 1 : -out;
    const port = (end, side) => [side > 0 ? end.right : end.left, end.y - side * SIDE_OFFSET];
    const [start, stop] = [port(from, out), port(to, into)];
    const first = this.#lane("x", this.#gutter(from, out));
    if (Math.abs(this.#gutter(from, out) - this.#gutter(to, into)) < 1) {
      return [start, [first, start[1]], [first, stop[1]], stop];
    }
    const across = this.#lane("y", Math.max(from.top, to.top) - this.gap.y / 2);
    const last = this.#lane("x", this.#gutter(to, into));
    return [start, [first, start[1]], [first, across], [last, across], [last, stop[1]], stop];
  }
}

/** An SVG path through the corners, rounded. */
export function pathOf(corners) {
  const toward = ([x, y], [u, v]) => {
    const share = Math.min(0.5, CORNER / (Math.hypot(u - x, v - y) || 1));
    return [x + (u - x) * share, y + (v - y) * share];
  };
  const bends = corners
    .slice(1, -1)
    .map((corner, at) => `L${toward(corner, corners[at])} Q${corner} ${toward(corner, corners[at + 2])}`);
  return `M${corners[0]} ${bends.join(" ")} L${corners.at(-1)}`;
}

/** An arrowhead at the last corner, which is reached horizontally. */
export function arrowOf(corners) {
  const [x, y] = corners.at(-1);
  const back = x + Math.sign(corners.at(-2)[0] - x) * 8;
  return `M${x},${y} L${back},${y - 4} L${back},${y + 4} Z`;
}
