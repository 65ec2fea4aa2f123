// The positions, each with its value and greeks.

import { button, element, fill, hint, select } from "../common/dom.js";
import { GREEKS, NONE, aligned, digits, greekOf, plain, words } from "../common/format.js";
import { Panel } from "../common/panel.js";
import { scrolling, table } from "../common/table.js";
import { Task } from "../common/task.js";
import { barriersOf, kindOf } from "../forms/contracts.js";
import { saveCsv } from "./csv.js";
import { named } from "./totals.js";

const MOST_ROWS = 300; // on the screen; the export has them all
const SHOWN_GREEKS = GREEKS.slice(0, 4);
const SIZES = {
  value: (row) => row.price,
  ...Object.fromEntries(SHOWN_GREEKS.map((greek) => [greek.name, (row) => row.greeks?.[greek.name]])),
};

function lastDate({ expiry, dates, fixings, events = [] }) {
  const listed = [dates, fixings, ...events.map((event) => event.dates)].filter(Array.isArray).flat();
  return expiry ?? listed.sort().at(-1);
}

function rowOf({ id, underlying = "", instrument, model }, risk, warnings) {
  const { notional = 1, strike } = instrument;
  const row = {
    underlying,
    notional,
    strike,
    ...risk,
    warnings,
    id: String(id),
    model: model?.type,
    kind: kindOf(instrument),
    barriers: barriersOf(instrument),
    expiry: lastDate(instrument),
  };
  row.state = risk.error ? "not priced" : words(risk.state);
  row.words = [row.id, underlying, row.kind, row.expiry, row.state].join(" ").toLowerCase();
  return row;
}

function columnsOf(task, rows) {
  const why = (row) => task.flag(row.error ? [{ detail: `${row.id}: ${row.error.detail}` }] : row.warnings);
  const byTotal = [...Map.groupBy(rows, (row) => row.total)]; // each has its own currency and size, and so its own decimals
  const amount = (number, count) => {
    const formats = new Map(byTotal.map(([total, own]) => [total, aligned(own.map(number), count)]));
    return (row) => formats.get(row.total)(number(row));
  };
  return [
    { head: "Id", text: (row) => element("span.name", { title: row.id }, row.id) },
    { head: "Underlying", text: (row) => element("span.name", { title: row.underlying }, row.underlying) },
    { head: "Contract", text: (row) => [row.kind, row.model && element("span.unit", {}, words(row.model))] },
    { head: "Notional", number: (row) => row.notional, format: plain },
    { head: "Strike", cell: amount((row) => row.strike) },
    { head: "Barrier", cell: (row) => row.barriers || NONE },
    { head: "Expiry", text: (row) => row.expiry?.slice(0, 10) },
    { head: "Value", cell: amount((row) => row.price, 6), flag: why },
    rows.some((row) => row.standard_error) && { head: "Standard error", cell: (row) => digits(row.standard_error, 2) },
    ...SHOWN_GREEKS.map((greek) => ({
      head: greek.head,
      unit: greek.unit,
      cell: amount((row) => greekOf(row.greeks, greek), 4),
    })),
    { head: "State", text: (row) => element(row.error ? "span.fault" : "span.remark", {}, row.state) },
  ].filter(Boolean);
}

function exported(rows, snapshots) {
  const heads = [
    "id",
    "underlying",
    "contract",
    "model",
    "notional",
    "strike",
    "barriers",
    "expiry",
    "state",
    "price",
    "standard_error",
  ];
  const line = (row) => [
    ...[
      row.id,
      row.underlying,
      row.kind,
      row.model,
      row.notional,
      row.strike,
      row.barriers,
      row.expiry,
      row.state,
      row.price,
      row.standard_error,
    ],
    ...GREEKS.map((greek) => greekOf(row.greeks, greek)),
    row.error?.detail,
    snapshots[row.underlying],
  ];
  return [[...heads, ...GREEKS.map(({ name, unit }) => `${name} (${unit})`), "error", "snapshot"], ...rows.map(line)];
}

export class Blotter {
  #rows = [];
  #risk;
  #lines = scrolling();
  #notes = element("div");

  constructor(address, signal) {
    const changed = ({ target }) => {
      address.set({ [target.name]: target.value });
      this.#draw();
    };
    const orders = [["", "as booked"], ...Object.keys(SIZES).map((name) => [name, `largest ${name} first`])];
    this.filter = element("input", {
      type: "search",
      name: "filter",
      placeholder: "Filter",
      ariaLabel: "Filter",
      value: address.get("filter") ?? "",
      oninput: changed,
    });
    this.order = select(orders, address.get("order"), { name: "order", ariaLabel: "Order", onchange: changed });
    this.export = button("Export CSV", () => saveCsv(this.name, exported(this.#rows, this.#risk.snapshots)), {
      disabled: true,
    });
    this.stamp = element("span.stamp");
    this.panel = new Panel("blotter", "Blotter", 12, signal, this.stamp, this.filter, this.order, this.export).show(
      this.#lines,
      this.#notes,
    );
    this.#lines.tabIndex = 0;
  }

  async value(task, book, request) {
    this.#risk = await task.job(`v1/books/${book.id}/risk`, request);
    const byId = new Map(this.#risk.positions.map((each) => [String(each.id), each]));
    this.name = book.name;
    const warnings = named(this.#risk.warnings, book);
    const concerning = (place) => warnings.filter((each) => each.rows.includes(place));
    task.passOver(this.#risk.warnings); // those that name no position stand by the totals
    this.#rows = book.positions.map((position, place) =>
      rowOf(position, byId.get(String(position.id)), concerning(place)),
    );
    this.export.disabled = false;
    this.#draw();
  }

  #draw() {
    const terms = this.filter.value.toLowerCase().split(/\s+/);
    const matching = this.#rows.filter((row) => terms.every((term) => row.words.includes(term)));
    const size = (row) => Math.abs(SIZES[this.order.value](row) ?? 0);
    if (this.order.value) matching.sort((a, b) => size(b) - size(a));
    const shown = matching.slice(0, MOST_ROWS);
    const marks = new Task();
    fill(this.#lines, table(columnsOf(marks, shown), shown));
    fill(
      this.#notes,
      shown.length < this.#rows.length &&
        hint(`${plain(shown.length)} of ${plain(this.#rows.length)} positions. The export has them all.`),
      marks.notes,
    );
  }
}
