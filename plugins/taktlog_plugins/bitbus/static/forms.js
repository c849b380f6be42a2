// The dialogs that add, change and delete a node, a variable or a message.

import { h } from "../../static/kit.js";

const TYPES = "BOOL BYTE SINT USINT WORD INT UINT DWORD DINT UDINT REAL LWORD LINT ULINT LREAL STRING".split(" ");

export const hex = (number, digits) =>
  number == null ? "" : `0x${number.toString(16).toUpperCase().padStart(digits, "0")}`;

const input = (name, label, value, attributes = {}) =>
  h("label.field", label, h("input", { name, value: value ?? "", autocomplete: "off", ...attributes }));

const select = (name, label, value, options) =>
  h("label.field", label, h("select", { name, value }, options.map((option) => h("option", { value: option }, option))));

/** `edit(action, kind, name, fields, accepted)` resolves to a refusal's reason; `cell()` is the draft. */
export function forms(root, edit, cell) {
  // `name` is the record's or, for a new variable, its node's.
  function show({ kind, title, name, exists, fields, note }) {
    const problem = h("div.notice.bad", { hidden: true, role: "alert" });
    let busy = false;

    async function send(action, values) {
      if (busy) return;
      busy = true;
      // Closing gives the focus back to where it was, which the new drawing then keeps.
      const refused = await edit(action, kind, name, values, () => dialog.close()).catch((error) => error.message);
      busy = false;
      if (refused) [problem.textContent, problem.hidden] = [refused, false];
    }

    function onsubmit(event) {
      event.preventDefault();
      // Only what the user changed is written, so that defaults stay out of the file.
      const values = Object.entries(read()).filter(([key, value]) => value !== before[key] || needed(key));
      send(exists ? "change" : "add", Object.fromEntries(values));
    }

    const buttons = h(
      "div.toolbar",
      exists && h("button.danger", { type: "button", title: note, onclick: () => send("remove", {}) }, "Delete"),
      h("span.spacer"),
      h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
      h("button.primary", exists ? "Change" : "Add"),
    );
    const form = h("form", { onsubmit }, h("h2", title), h("div.fields", fields), problem, buttons);
    const read = () => Object.fromEntries(new FormData(form));
    const needed = (key) => !exists && !["memory", "max_message", "byte_order"].includes(key);
    const before = read();
    const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() }, form);
    root.append(dialog);
    dialog.showModal();
    if (document.activeElement instanceof HTMLInputElement) document.activeElement.select();
  }

  function node(record) {
    const taken = new Set(cell().nodes.map((other) => other.address));
    let free = 1;
    while (taken.has(free)) free += 1;
    const given = record ?? { address: free, memory: "code", max_message: 20, byte_order: "big" };
    const fields = [
      input("name", "Name", given.name, { required: true }),
      input("address", "Address", hex(given.address, 2), { required: true }),
      input("function", "Function", given.function),
      input("download", "Download file", given.download, { placeholder: "software.hex" }),
      input("first_itd", "First ITD", hex(given.first_itd, 4), { placeholder: "0xFFF0" }),
      select("memory", "Software goes to", given.memory, ["code", "external"]),
      input("max_message", "Longest message", given.max_message),
      select("byte_order", "Byte order", given.byte_order, ["big", "little"]),
    ];
    const title = record ? `Node ${record.name}` : "New node";
    const note = "Also deletes its variables and their messages";
    show({ kind: "node", title, name: record?.name ?? "", exists: Boolean(record), fields, note });
  }

  function variable(owner, record) {
    const ends = owner.variables.map((other) => other.address + other.size);
    const given = record ?? { address: ends.length ? Math.max(...ends) : 0x300 };
    const fields = [
      input("name", "Name", given.name, { required: true }),
      input("address", "Address", hex(given.address, 4), { required: true }),
      input("length", "Length in bytes", given.length, { placeholder: "from the type" }),
      input("type", "Type", given.type, { list: "bitbus-types", placeholder: "plain bytes" }),
      input("unit", "Unit", given.unit),
      h("datalist", { id: "bitbus-types" }, TYPES.map((value) => h("option", { value }))),
    ];
    const name = record ? `${owner.name}.${record.name}` : owner.name;
    const title = record ? `Variable ${name}` : `New variable of ${name}`;
    show({ kind: "variable", title, name, exists: Boolean(record), fields, note: "Also deletes its messages" });
  }

  /** An existing message, the two ends of one that was drawn, or nothing. */
  function message(record = {}) {
    const names = cell().nodes.flatMap((owner) => owner.variables.map(({ name }) => `${owner.name}.${name}`));
    const exists = "period" in record;
    const fields = [
      select("source", "Source", record.source ?? names[0], names),
      select("sink", "Sink", record.sink ?? names.at(-1), names),
      input("period", "Period", record.period ?? "200ms", { required: true, autofocus: "sink" in record }),
    ];
    show({ kind: "message", title: exists ? "Message" : "New message", name: record.sink ?? "", exists, fields });
  }

  return { node, variable, message };
}
