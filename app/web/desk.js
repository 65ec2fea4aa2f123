// The frame: which view is open, the keys that switch views, dropped files, the API key and the connection.

import { bookView } from "./book/view.js";
import { Address } from "./common/address.js";
import { apiKey, send } from "./common/api.js";
import { forgetCharts } from "./common/charts.js";
import { element } from "./common/dom.js";
import { feed } from "./common/feed.js";
import { loadDocument } from "./forms/schema.js";
import { importMarket } from "./markets/importer.js";
import { marketsView } from "./markets/view.js";
import { pricerView } from "./pricer/view.js";
import { studiesView } from "./studies/view.js";

// A view fills its root and may return { drop }, to take files itself. Its signal aborts when it is left.
const VIEWS = { markets: marketsView, pricer: pricerView, book: bookView, studies: studiesView };

const main = document.querySelector("main");
const links = [...document.querySelectorAll("header nav a")];
const keyForm = document.getElementById("key");
const connection = document.getElementById("connection");
let leaving, view;

async function open() {
  leaving?.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  const address = new Address(Object.keys(VIEWS), signal);
  const link = links[Object.keys(VIEWS).indexOf(address.view)];
  links.forEach((each) => (each.ariaCurrent = each === link ? "page" : null));
  address.onChange((hash) => (link.href = hash)); // so that coming back finds the view as it was left
  document.title = `${link.lastChild.textContent} · skewd`;

  await feed.detailed(feed.preferred(address.get("underlying"))).catch(() => {}); // forms start from the spot
  if (signal.aborted) return;
  forgetCharts(main);
  main.replaceChildren();
  main.className = address.view;
  view = undefined;
  try {
    view = VIEWS[address.view](main, address, signal);
  } catch (error) {
    const afresh = element("a", { href: `#/${address.view}` }, "Open the view afresh.");
    main.replaceChildren(
      element("p.error.full", { role: "alert" }, `This address cannot be shown: ${error.message}. `, afresh),
    );
  }
}

function showConnection(failure) {
  const needsKey = failure?.status === 401;
  keyForm.hidden = !needsKey;
  if (needsKey) keyForm.elements.key.focus();
  document.body.classList.toggle("offline", Boolean(failure));
  const refusal = apiKey.get() ? "That key is not accepted" : "A key is needed";
  connection.textContent = needsKey ? refusal : failure ? `Not live: ${failure.message}` : "Live";
}

// On a first start, a request may wait for its kernels to be compiled.
async function showCompiling() {
  const { kernels } = await send("ready").catch(() => ({}));
  const isCompiling = kernels && kernels.compiled < kernels.total;
  const progress = isCompiling ? `First start: ${kernels.compiled} of ${kernels.total} kernels compiled` : "";
  document.getElementById("kernels").textContent = progress;
  if (isCompiling) setTimeout(showCompiling, 1000);
}

async function connect() {
  showCompiling();
  feed.onConnection(showConnection);
  await Promise.all([feed.start(), loadDocument()]);
  addEventListener("hashchange", open);
  open();
}

keyForm.onsubmit = (event) => {
  event.preventDefault();
  apiKey.set(keyForm.elements.key.value.trim());
  keyForm.reset();
  feed.refresh();
};

document.addEventListener("keydown", (event) => {
  const isTyping = event.target.closest("input, select, textarea, dialog");
  const link = links.find((each) => each.ariaKeyShortcuts === event.key);
  if (!link || isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
  link.click();
  main.focus({ preventScroll: true });
});

for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    if (name === "drop" && leaving) (view?.drop ?? importMarket)([...event.dataTransfer.files]);
  });
}

connect().catch((error) => main.replaceChildren(element("p.error.full", { role: "alert" }, error.message)));
