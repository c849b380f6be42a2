// A panel with a long list that the server searches and cuts into pages.

import { empty, formatCount, h, panel, update } from "./kit.js";

const PAGE = 50;

/** `draw(answer)` gives the body; the answer of `path` has a `total`. */
export function listing(view, { title, path, interval, draw, none }) {
  let offset = 0;
  const [body, count] = [h("div"), h("span.muted")];
  const reload = (at) => {
    offset = at;
    load().catch((error) => view.fail(error));
  };
  const label = `Search ${title.toLowerCase()}`;
  const search = h("input", {
    type: "search",
    placeholder: label,
    "aria-label": label,
    maxlength: 200,
    oninput: () => reload(0),
  });
  const back = h(
    "button",
    { "aria-label": "Previous page", onclick: () => reload(Math.max(offset - PAGE, 0)) },
    "‹",
  );
  const next = h(
    "button",
    { "aria-label": "Next page", onclick: () => reload(offset + PAGE) },
    "›",
  );
  const pager = h("span.group", { hidden: true }, back, next);

  async function load() {
    const asked = { search: search.value, offset, limit: PAGE };
    const answer = await view.get(path, asked);
    if (asked.search !== search.value || asked.offset !== offset) return;
    const { total } = answer;
    [pager.hidden, back.disabled, next.disabled] = [
      total <= PAGE && !offset,
      !offset,
      offset + PAGE >= total,
    ];
    count.textContent =
      (pager.hidden ? "" : `${offset + 1}–${Math.min(offset + PAGE, total)} of `) +
      formatCount(total);
    update(body, total ? draw(answer) : search.value ? empty("Nothing matches") : empty(...none));
  }

  view.every(interval, load);
  return panel(title, body, count, pager, search);
}
