// The tabs, the state in the corner, and mounting the pages that the URL names.

import { badge, h, update } from "./kit.js";
import { alarmsOf } from "./status.js";
import { currentRoute, View } from "./view.js";

const $ = (id) => document.getElementById(id);
const slug = (title) =>
  title
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .replace(/^-|-$/g, "");
const tabOf = (page) => slug(page.title) || page.name;
const WHOLE_SITE = ["plant", "captures"];
const leftAt = new Map(); // a tab's plain link leads back to the view that it was left in
let shown = new AbortController();
let shownLink = null;

function drawTabs(view) {
  const tabs = new Map(view.site.pages.map((page) => [tabOf(page), page.title]));
  const links = [...tabs].map(([tab, title]) => {
    const plain = WHOLE_SITE.includes(tab) ? `#/${tab}` : view.link(tab);
    const href = (tab !== view.tab && leftAt.get(plain)) || plain;
    return h("a", { href, "aria-current": tab === view.tab ? "page" : null }, title);
  });
  update($("tabs"), links);
  document.title = [tabs.get(view.tab), view.store || view.site.title, "taktlog"]
    .filter(Boolean)
    .join(" · ");
  const path = view.store
    ? [h("a", { href: "#/" }, view.site.title), " / ", h("b", view.store)]
    : view.site.title;
  update($("place"), h("span", path));
}

async function drawState(view) {
  let badges = [badge("no connection", "bad")];
  try {
    const [{ status }, site] = await Promise.all([view.get("status"), view.get("site")]);
    const alarms = alarmsOf(status).length;
    const running = status?.state === "running";
    badges = [
      alarms && badge(alarms === 1 ? "1 alarm" : `${alarms} alarms`, "bad"),
      status && badge(running ? "recording" : status.state, running ? "ok" : "warn"),
      site.editing && badge("editing", "warn"),
    ];
    view.site = site;
    drawTabs(view);
  } finally {
    if (!view.signal.aborted) update($("state"), badges);
  }
}

async function mount(page, root, view) {
  try {
    const module = await import(`../pages/${page.name}/${page.module}`);
    if (!view.signal.aborted) await module.default(root, view);
  } catch (error) {
    view.fail(error);
  }
}

async function show() {
  shown.abort();
  $("main").replaceChildren();
  const { signal } = (shown = new AbortController());
  const route = currentRoute();
  const shell = new View({ store: route.params.get("store") ?? "", signal });
  try {
    shell.site = await shell.get("site");
  } catch (error) {
    shell.fail(error);
    setTimeout(() => signal.aborted || show(), 2000);
    return;
  }
  const { site, store } = shell;
  const start = site.pages.find((page) => page.name === site.start) ?? site.pages[0];
  const tab = site.pages.some((page) => tabOf(page) === route.tab)
    ? route.tab
    : start && tabOf(start);
  shell.tab = tab;
  shownLink = shell.link(tab);
  $("state").href = shell.link("health");
  drawTabs(shell);
  for (const page of site.pages.filter((page) => tabOf(page) === tab)) {
    const root = $("main").appendChild(h(`section.page-${page.name}`));
    mount(page, root, new View({ site, tab, name: page.name, store, signal }));
  }
  shell.every(2000, () => drawState(shell));
}

addEventListener("hashchange", ({ oldURL }) => {
  if (oldURL.includes("?")) leftAt.set(shownLink, new URL(oldURL).hash);
  else leftAt.delete(shownLink);
  shownLink = null;
  show();
});
addEventListener("unhandledrejection", (event) => {
  // Leaving a page aborts its requests, which is no fault.
  if (event.reason?.name === "AbortError") event.preventDefault();
});
show();
