// The profit since an earlier snapshot, as a waterfall.

import { listing, send, withQuery } from "../common/api.js";
import { CATEGORY, ZERO_LINE, axis, draw, shade } from "../common/charts.js";
import { aligned, digits, moment, signed, words } from "../common/format.js";
import { unpricedIn } from "./totals.js";

const dayOf = (snapshot) => snapshot.as_of.slice(0, 10);

const openings = new WeakMap(); // by book: a feed leaves thousands of snapshots, so they are gone through once a day

// The snapshot last posted of a day before `today`, or else the first stored.
async function search(underlying, since, today, signal) {
  let oldest;
  for await (oldest of listing(withQuery("v1/snapshots", { underlying }), signal)) {
    if (since === "close" && dayOf(oldest) < today) return oldest;
  }
  return { ...oldest, isInPlaceOfClose: since === "close" };
}

async function opening(book, underlying, since, signal) {
  const [latest] = (await send(withQuery("v1/snapshots", { underlying, limit: 1 }), { signal })).items;
  if (!latest) throw new Error(`The store has no snapshot of ${underlying}.`);
  const key = JSON.stringify([underlying, since, dayOf(latest)]);
  if (openings.get(book)?.key !== key)
    openings.set(book, { key, from: await search(underlying, since, dayOf(latest), signal) });
  return openings.get(book).from;
}

export const explain = {
  id: "explain",
  title: "P&L explain",
  width: 6,
  choices: {
    since: [
      ["close", "since the last close"],
      ["first", "since the first snapshot"],
    ],
    explained: [
      ["steps", "by steps"],
      ["greeks", "by greeks"],
    ],
  },
  coversAll: false,

  async ask(task, book, { since, smile_dynamic }, { underlying }) {
    if (!underlying) throw new Error("Cash has no P&L in its own currency.");
    const from = await opening(book, underlying, since, task.signal);
    const request = { from: { [underlying]: from.id }, by_position: false, smile_dynamic };
    try {
      return { ...(await task.job(`v1/books/${book.id}/explain`, request)), from };
    } catch (error) {
      if (error.status === 404) openings.delete(book); // a tick is not kept for long
      throw error;
    }
  },

  show(target, answer, { name }, { explained }) {
    const total = answer.totals[name];
    if (!total) throw new Error(`No position counts in the P&L of ${name}.`);
    const parts = Object.entries(
      explained === "steps" ? total.steps : { ...total.by_greeks, unexplained: total.unexplained },
    );
    const amounts = [...parts.map(([, amount]) => amount), total.profit];
    const format = aligned(amounts, 4);
    const trace = {
      type: "waterfall",
      x: [...parts.map(([part]) => words(part)), "P&L"],
      y: amounts,
      measure: [...parts.map(() => "relative"), "total"],
      text: amounts.map((amount) => signed(format(amount))),
      textposition: "outside",
      textfont: { color: shade("text") },
      cliponaxis: false,
      hovertemplate: "%{x}: %{text}<extra></extra>",
      increasing: { marker: { color: shade("gain") } },
      decreasing: { marker: { color: shade("loss") } },
      totals: { marker: { color: shade("accent") } },
      connector: { line: { color: shade("faint"), width: 1 } },
    };
    draw(target, `The P&L of ${name}, by ${explained}`, [trace], {
      xaxis: axis("", CATEGORY),
      yaxis: axis("", ZERO_LINE),
      margin: { l: 8, r: 8, t: 18, b: 8 },
    });
    const figures = [
      ["P&L", signed(format(total.profit))],
      ["Since", moment(answer.from.as_of)],
      ["From snapshot", answer.from.id.slice(0, 8)],
      ["From value", digits(total.from_price)],
      ["To value", digits(total.to_price)],
    ];
    const noClose = { detail: "the store has no snapshot of an earlier day, so this is since the first that it has" };
    return { figures, warnings: [...unpricedIn(total), ...(answer.from.isInPlaceOfClose ? [noClose] : [])] };
  },
};
