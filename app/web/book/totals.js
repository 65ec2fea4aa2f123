// A book's totals, from its stream of events.

import { events } from "../common/api.js";
import { element } from "../common/dom.js";
import { GREEKS, digits, greekOf, plain, words } from "../common/format.js";
import { table } from "../common/table.js";
import { naming } from "../common/task.js";

const RECONNECT_MS = 2000;
export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const visibilityChange = (signal) =>
  new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true, signal }));

// Give `take` each event, or an error, until `signal` aborts. A hidden tab lets go: a browser has few connections.
export async function followTotals(path, signal, take) {
  while (!signal.aborted) {
    if (document.hidden) await visibilityChange(signal);
    const reading = new AbortController();
    visibilityChange(reading.signal).then(() => reading.abort());
    try {
      for await (const event of events(path, AbortSignal.any([signal, reading.signal])))
        take(event.totals ? event : new Error(event.detail));
      throw new Error("The stream of totals has ended.");
    } catch (error) {
      if (signal.aborted || reading.signal.aborted) continue;
      take(error);
      if (error.status === 404 || error.status === 422) return;
      await pause(RECONNECT_MS);
    } finally {
      reading.abort();
    }
  }
}

export const named = (warnings, book) => naming(warnings, (place) => book.positions[place]?.id ?? place);

// The API starts a warning with the underlying that it is about.
export const about = (warnings, underlying) => warnings.filter((each) => each.data?.underlying === underlying);

export function lacks(total, name) {
  return total.lacks[name]
    ? [{ detail: `${total.underlying}: the ${name} total lacks ${plain(total.lacks[name])} priced position(s)` }]
    : [];
}

export const unpricedIn = (total) =>
  total.unpriced
    ? [{ detail: `${total.underlying}: ${plain(total.unpriced)} position(s) could not be priced, and are in no sum` }]
    : [];

// Totals differ in currency and in size, so each number has its own digits.
export function totalsTable(task, { totals, warnings }, chosen, choose) {
  const rows = Object.entries(totals).map(([name, total]) => ({ name, ...total }));
  const greekColumn = (greek) => ({
    head: greek.head,
    unit: greek.unit,
    cell: (row) => digits(greekOf(row.greeks, greek), 4),
    flag: (row) => task.flag(lacks(row, greek.name)),
  });
  const columns = [
    { head: "Underlying", text: (row) => element("span.name", { title: row.name }, row.name) },
    { head: "Positions", number: (row) => row.positions, format: plain },
    {
      head: "Value",
      cell: (row) => element("strong", {}, digits(row.price)),
      flag: (row) => task.flag([...unpricedIn(row), ...about(warnings, row.underlying)]),
    },
    rows.some((row) => row.standard_error) && {
      head: "Standard error",
      cell: (row) => digits(row.standard_error || NaN, 2),
    },
    ...GREEKS.map(greekColumn),
    { head: "Fixed as the spot moves", text: (row) => element("span.remark", {}, words(row.smile_dynamic ?? "")) },
  ];
  return table(columns.filter(Boolean), rows, { choice: { key: (row) => row.name, chosen, choose } });
}
