// The newest captures, as a section of the tab Anomalies.

import { empty, h, panel, update } from "../../static/kit.js";
import { captureTable, NONE } from "./page.js";

export default function mount(root, view) {
  view.every(2000, async () => {
    const { captures, total } = await view.get("captures", { limit: 5 });
    const all = total > captures.length && h("a", { href: "#/captures" }, `All ${total}`);
    update(
      root,
      panel("Latest captures", total ? captureTable(view, captures) : empty(...NONE), all),
    );
  });
}
