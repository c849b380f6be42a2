// Reading a deployment's status.

/** Every alarm, with the part that raised it. */
export function alarmsOf(status) {
  if (!status) return [];
  const parts = ["series", "sources", "services", "exporters"].flatMap((kind) =>
    Object.entries(status[kind]),
  );
  const alarms = parts.flatMap(([name, part]) => part.alarms.map((text) => ({ name, text })));
  return status.failure ? [{ name: "deployment", text: status.failure }, ...alarms] : alarms;
}
