// What a page is given: the API, its part of the URL, and timers that end with the page.

// Strings are matched too, so that digits inside them are left alone.
const LONG_INTEGERS = /"[^"\\]*(?:\\.[^"\\]*)*"|(?<![\d.eE+-])-?\d{16,}(?![\d.eE])/g;
const quoteUnsafe = (text) =>
  text[0] === '"' || Number.isSafeInteger(Number(text)) ? text : `"${text}"`;

/** A query string of an object or of pairs. Lists repeat their name; null is left out. */
export function query(parameters) {
  const found = new URLSearchParams();
  for (const [name, value] of parameters[Symbol.iterator]
    ? parameters
    : Object.entries(parameters)) {
    for (const item of [value].flat()) if (item != null) found.append(name, item);
  }
  return found.size ? `?${found}` : "";
}

export function currentRoute() {
  const [, tab = "", search = ""] = location.hash.match(/^#\/?([^?]*)\??(.*)$/s) ?? [];
  return { tab, params: new URLSearchParams(search) };
}

const problems = new Map();

function showProblem(owner, error) {
  if (error) problems.set(owner, error.message ?? String(error));
  else problems.delete(owner);
  const banner = document.getElementById("banner");
  const text = [...new Set(problems.values())].join(" · ");
  if (banner.textContent !== text) banner.textContent = text;
  banner.hidden = !text;
}

export class View {
  constructor({ site, tab, name, store, signal }) {
    Object.assign(this, { site, tab, name, store, signal });
    signal.addEventListener("abort", () => showProblem(this, null));
  }

  get params() {
    return currentRoute().params;
  }

  /** Change parameters of the URL without drawing the page again. null removes one. */
  setParams(changes) {
    const kept = [...this.params].filter(([name]) => !(name in changes));
    this.replaceParams([...kept, ...Object.entries(changes)]);
  }

  /** With `remember`, the browser's Back button returns to the URL as it was. */
  replaceParams(pairs, remember = false) {
    const others = pairs.filter(([name]) => name !== "store");
    const hash = `#/${this.tab}${query([["store", this.store || null], ...others])}`;
    if (this.signal.aborted || hash === location.hash) return;
    history[remember ? "pushState" : "replaceState"](null, "", hash);
  }

  link(tab, parameters = {}) {
    return `#/${tab}${query({ store: this.store || null, ...parameters })}`;
  }

  signalsLink({ series, variables, from, to, ...others }) {
    return this.link("signals", { series, variable: variables, from, to, ...others });
  }

  url(path, parameters = {}) {
    return `api/${path}${query({ store: this.store || null, ...parameters })}`;
  }

  get(path, parameters) {
    return this.#call(this.url(path, parameters), { signal: this.signal });
  }

  post(path, body) {
    return this.#send("POST", path, body);
  }

  put(path, body) {
    return this.#send("PUT", path, body);
  }

  #send(method, path, body) {
    const headers = { "Content-Type": "application/json" };
    return this.#call(this.url(path), { method, headers, body: JSON.stringify(body ?? null) });
  }

  async #call(url, options) {
    let response, text;
    try {
      response = await fetch(url, options);
      text = await response.text();
    } catch (error) {
      throw error.name === "AbortError"
        ? error
        : new Error("No connection to the viewer; what is shown may be old.");
    }
    const isJson = response.headers.get("Content-Type")?.includes("json");
    const answer = isJson ? JSON.parse(text.replace(LONG_INTEGERS, quoteUnsafe)) : null;
    if (!response.ok)
      throw new Error(answer?.error ?? `The viewer answered with status ${response.status}.`);
    return answer;
  }

  /** Run `work` now, and again each `interval` ms while the page is shown. Resolves after the first run. */
  async every(interval, work) {
    this.signal.addEventListener("abort", () => showProblem(work, null));
    const run = async (first) => {
      if (this.signal.aborted) return;
      const started = performance.now();
      let pause = interval;
      try {
        if (first || !document.hidden) await work();
        showProblem(work, null);
      } catch (error) {
        this.fail(error, work);
        pause = Math.max(interval, 2000);
      }
      // A slow answer earns the server as long a rest.
      const took = performance.now() - started;
      setTimeout(run, Math.max(pause - took, Math.min(took, 5000)), false);
    };
    await run(true);
  }

  /** Show an error in the banner; null takes it away. */
  fail(error, owner = this) {
    if (this.signal.aborted) return;
    if (error instanceof TypeError || error instanceof ReferenceError) console.error(error);
    showProblem(owner, error);
  }

  /** Load a style sheet from the page's own folder. */
  style(file) {
    const href = `pages/${this.name}/${file}`;
    if (document.querySelector(`link[href="${CSS.escape(href)}"]`)) return Promise.resolve();
    return new Promise((done) => {
      const link = Object.assign(document.createElement("link"), { rel: "stylesheet", href });
      link.onload = link.onerror = done;
      document.head.append(link);
    });
  }
}
