// The cell editor. The draft is the file's text: the server applies each edit to it and checks it.

import { badge, empty, h, panel, table, update } from "../../static/kit.js";
import { Diagram } from "./diagram.js";
import { forms } from "./forms.js";

// Outlives the page, so that a look at another tab loses no edit.
const session = { saved: null, draft: null, undo: [] };
const isChanged = () => session.draft !== null && session.draft.text !== session.saved.text;
window.addEventListener("beforeunload", (event) => isChanged() && event.preventDefault());

export default async function mount(root, view) {
  await view.style("page.css");
  const editing = view.site.editing;
  const [tools, notices, messages] = [h("div.toolbar"), h("div.notices", { role: "status" }), h("div")];
  const text = h("textarea.mono", { "aria-label": "File text", spellcheck: "false", readonly: !editing, wrap: "off" });
  const guarded = (action) => (...given) => action(...given).catch((error) => view.fail(error));
  let live = { running: false, values: {}, alarms: {} };
  let outcome = null;

  function adopt(draft, note = null) {
    if (session.draft && draft.text !== session.draft.text) session.undo.push(session.draft);
    [session.draft, outcome] = [draft, note];
    draw();
  }

  /** Resolves to the reason if the edit is refused. `accepted` runs before the page is drawn anew. */
  async function edit(action, kind, name, fields = {}, accepted = () => {}) {
    const answer = await view.post("bitbus/edit", { text: text.value, action, kind, name, fields });
    if (answer.refused) return answer.refused;
    accepted();
    adopt(answer);
  }

  async function reload() {
    session.saved = await view.get("bitbus/cell");
    adopt(session.saved);
  }

  async function validate() {
    const draft = await view.post("bitbus/validate", { text: text.value });
    adopt(draft, draft.problem ? null : h("div.notice.ok", "The cell is valid."));
  }

  async function retyped() {
    const draft = await view.post("bitbus/validate", { text: text.value });
    // A click on Save ends the typing too, and its answer may have come first.
    if (draft.text === text.value && draft.text !== session.draft.text) adopt(draft);
  }

  async function save() {
    const answer = await view.put("bitbus/cell", { text: text.value, revision: session.saved.revision });
    if (answer.refused) {
      outcome = h("div.notice.bad", `Not saved: ${answer.refused}`);
      return drawNotices();
    }
    session.saved = answer;
    const advice = live.running ? " The running cell changes when it is started again." : "";
    adopt(answer, h("div.notice.ok", `Saved ${answer.file}.${advice}`));
  }

  function undo() {
    [session.draft, outcome] = [session.undo.pop(), null];
    draw();
  }

  const open = editing ? forms(root, edit, () => session.draft.cell) : null;
  const diagram = new Diagram(open, view.signal);
  const button = (label, onclick, disabled = false, kind = "") => h(`button.${kind}`, { onclick, disabled }, label);

  function drawTools() {
    const { cell } = session.draft;
    const variables = cell ? cell.nodes.flatMap((node) => node.variables).length : 0;
    const unsaved = isChanged() || session.saved.revision === null;
    update(
      tools,
      h("h2", session.saved.file),
      editing ? badge(unsaved ? "not saved" : "saved", unsaved ? "warn" : "") : badge("read-only"),
      badge(live.running ? "running" : "not running", live.running ? "ok" : ""),
      h("span.spacer"),
      editing && [
        button("Add node", () => open.node(), !cell),
        button("Add message", () => open.message(), variables < 2),
        button("Undo", undo, !session.undo.length),
        button("Reload", guarded(reload)),
        button("Validate", guarded(validate)),
        button("Save", guarded(save), false, "primary"),
      ],
    );
  }

  function drawNotices() {
    const { problem, warnings } = session.draft;
    const lines = (texts, tone) => texts.slice(0, 8).map((line) => h(`div.notice.${tone}`, line));
    const faults = [problem, ...Object.values(live.alarms)].filter(Boolean);
    update(notices, outcome?.cloneNode(true), lines(faults, "bad"), lines(warnings, "warn"));
  }

  function drawMessages({ messages: records, bit_rate: rate, needed_bit_rate: needed }) {
    const rows = records.map((message, at) => ({
      cells: [String(at + 1), message.source, message.sink, message.period],
      onclick: open && (() => open.message(message)),
    }));
    const load = `${(needed / 1000).toFixed(1)} of ${rate / 1000} kbit/s`;
    const advice = editing && "Drag from a source variable to a sink, or choose “Add message”.";
    const body = rows.length ? table(["No.", "Source", "Sink", "#Period"], rows) : empty("No messages", advice);
    const clear = editing && button("Clear", guarded(() => edit("clear", "message", "")), !rows.length, "danger");
    messages.replaceChildren(panel("Messages", body, badge(load, needed > rate ? "bad" : ""), clear));
  }

  function draw() {
    const { cell } = session.draft;
    text.value = session.draft.text;
    messages.hidden = diagram.element.hidden = !cell;
    if (cell) {
      diagram.draw(cell);
      diagram.showValues(live);
      drawMessages(cell);
    }
    drawTools();
    drawNotices();
  }

  text.addEventListener("change", guarded(retyped));
  root.append(tools, notices, diagram.element, h("div.columns", messages, panel("File text", text)));
  if (isChanged()) draw();
  else await reload();
  view.every(300, async () => {
    live = await view.get("bitbus/values");
    diagram.showValues(live);
    drawTools();
    drawNotices();
  });
}
