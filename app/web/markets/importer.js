// The dialog that shows how files were read, and stores them only when told to.

import { link } from "../common/address.js";
import { Refusal, withQuery } from "../common/api.js";
import { button, element, figures, fill } from "../common/dom.js";
import { feed } from "../common/feed.js";
import { capitalised, plain, words } from "../common/format.js";
import { Panel } from "../common/panel.js";
import { scrolling, table } from "../common/table.js";
import { clearFaults, objectEditor } from "../forms/editors.js";
import { querySchema } from "../forms/schema.js";
import { Headers } from "./headers.js";
import { summaryOf } from "./summary.js";

const ROUTE = "v1/snapshots/import";
const USUAL = ["underlying", "as_of", "spot", "rate", "asset_yield", "exercise", "dividends"];
const INFERRED = [
  { head: "Worked out", text: ([name]) => capitalised(words(name)) },
  { head: "As", text: ([, { value }]) => element("span.wrap", {}, typeof value === "number" ? plain(value) : value) },
  { head: "Because", text: ([, { reason }]) => element("span.wrap.remark", {}, reason) },
];

// A file may hold a whole request for POST /v1/snapshots, which needs no reading.
async function requestIn(files) {
  const text = files.length === 1 && /\.json$/i.test(files[0].name) ? await files[0].text() : "";
  return /"discount_curve"|"type"\s*:\s*"chain"/.test(text) ? JSON.parse(text) : undefined;
}

export function importMarket(files) {
  if (!files.length) return;
  document.querySelector("dialog")?.close();
  const closing = new AbortController();
  const headers = new Headers();
  const options = objectEditor(
    querySchema(`/${ROUTE}`),
    {},
    { omit: ["dry_run", "filename"], first: USUAL, isRare: (name) => !USUAL.includes(name) },
  );
  const reading = new Panel("reading", `How ${files.map((file) => file.name).join(", ")} was read`, 12, closing.signal);
  const columns = scrolling();
  const store = element("button", { type: "button", disabled: true, onclick: () => reading.run(keep) }, "Store");
  const again = element("button.plain", {}, "Read again");
  const corrections = element(
    "div.corrections",
    {},
    columns,
    element("div", {}, element("h3", {}, "What the file does not say"), options.node),
  );
  const form = element(
    "form",
    {},
    corrections,
    element(
      "div.actions",
      {},
      again,
      store,
      button("Cancel", () => dialog.close()),
    ),
  );
  const dialog = element("dialog", { ariaLabel: "Import a market" }, reading.root, form);
  let request;

  function address(more) {
    const given = options.read();
    return withQuery(ROUTE, {
      ...given,
      columns: [...headers.corrections, given.columns].filter(Boolean).join(","),
      ...more,
    });
  }

  async function read(task) {
    request = await requestIn(files);
    corrections.hidden = again.hidden = Boolean(request);
    if (request) {
      const { underlying, spot, as_of, quotes } = request;
      return reading.show(
        figures(
          ["Underlying", underlying],
          ["Spot", spot],
          ["As of", as_of],
          ["Read as", `a whole request, with ${words(quotes?.type ?? "no")} quotes`],
        ),
      );
    }
    try {
      const answer = await task.send(address({ dry_run: true }), files);
      headers.learn(answer.inferred);
      const inferred = Object.entries(answer.inferred).filter(([name]) => name !== "columns");
      return reading.show(summaryOf(task, answer), scrolling(table(INFERRED, inferred)));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      headers.learnFrom(error.data);
      error.errors.filter(({ loc }) => loc[0] !== "columns").forEach(({ loc }) => options.blame(loc, "see above"));
      throw error;
    } finally {
      fill(columns, headers.table());
    }
  }

  async function readAgain() {
    store.disabled = true;
    clearFaults(form);
    if (await reading.run(read)) store.disabled = false;
  }

  async function keep(task) {
    const { underlying } = await (request ? task.send("v1/snapshots", request) : task.send(address(), files));
    await feed.refresh();
    dialog.close();
    location.hash = link("markets", { underlying });
  }

  form.onsubmit = (event) => {
    event.preventDefault();
    readAgain();
  };
  form.oninput = () => {
    store.disabled = true; // what is stored is always what was shown
    reading.stop();
  };
  form.onchange = (event) => event.target.matches("select") && readAgain();
  dialog.onclose = () => {
    closing.abort();
    dialog.remove();
  };
  document.body.append(dialog);
  dialog.showModal();
  reading.show("Reading…");
  readAgain();
}
