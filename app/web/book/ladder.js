// The profit over spots and vols, as a heat map.

import { CATEGORY, axis, diverging, draw, shade } from "../common/charts.js";
import { aligned, percent, signed, volPoints, words } from "../common/format.js";

const SPOT_STEPS = 5; // to each side
const VOL_STEPS = 2;

const rungs = (reach, steps) =>
  Array.from({ length: 2 * steps + 1 }, (_, rung) => +(((rung - steps) * reach) / steps).toPrecision(12));

export const ladder = {
  id: "ladder",
  title: "Ladder",
  width: 12,
  choices: {
    spots: [0.05, 0.01, 0.1, 0.25].map((reach) => [reach, `spot ±${percent(reach, 0)}`]),
    vols: [0.02, 0.01, 0.05, 0.1].map((reach) => [reach, `vol ±${volPoints(reach, 0)}`]),
    days: [
      [0, "today"],
      [1, "in a day"],
      [7, "in a week"],
      [30, "in 30 days"],
    ],
  },
  coversAll: true,

  ask(task, book, { spots, vols, days, smile_dynamic }) {
    const request = {
      spot_shifts: rungs(spots, SPOT_STEPS),
      vol_shifts: rungs(vols, VOL_STEPS),
      days: [Number(days)],
      smile_dynamic,
    };
    return task.job(`v1/books/${book.id}/scenarios`, request);
  },

  // A cell that lacks a position is starred.
  show(target, answer, { name, underlying }) {
    if (!answer.profits[name]) throw new Error(`No position counts in the ladder of ${name}.`);
    const [[profits], [lacking] = []] = [answer.profits[name], answer.lacking[name]];
    const format = aligned(profits.flat(), 3);
    const text = profits.map((row, vol) =>
      row.map((profit, spot) => format(profit) + (lacking?.[vol][spot] ? "*" : "")),
    );
    const trace = {
      type: "heatmap",
      x: answer.spot_shifts.map((shift) => signed(`${+(100 * shift).toPrecision(6)}%`)),
      y: answer.vol_shifts.map((shift) => signed(volPoints(shift, 1))),
      z: profits,
      text,
      texttemplate: "%{text}",
      textfont: { color: shade("text"), size: 11 },
      hovertemplate: "spot %{x}, vol %{y}<br>%{text}<extra></extra>",
      colorscale: diverging(),
      showscale: false,
      zmid: 0,
      xgap: 1,
      ygap: 1,
    };
    const layout = {
      xaxis: axis(`spot, with ${words(answer.smile_dynamics[underlying] ?? "no market")}`, CATEGORY),
      yaxis: axis("vol points", CATEGORY),
    };
    draw(target, `The P&L of ${name} by spot and vol`, [trace], layout);
    const figures = [
      ["Worst", signed(format(Math.min(...profits.flat())))],
      ["Best", signed(format(Math.max(...profits.flat())))],
    ];
    return {
      figures,
      warnings: lacking ? [{ detail: "a cell with * lacks positions that could not be priced there" }] : [],
    };
  },
};
