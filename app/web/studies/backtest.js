// How each way of hedging a knock-out did over a history.

import { CATEGORY, PERCENT, ZERO_LINE, axis, chart, draw, line, shade, tint } from "../common/charts.js";
import { element, figures } from "../common/dom.js";
import { percent, sum, words } from "../common/format.js";
import { scrolling, table } from "../common/table.js";

const STATISTICS = { mean: "Mean", std: "Deviation", median: "Median", min: "Worst", max: "Best" };

export const backtest = {
  title: "Backtest",
  about: "Buy a knock-out each day of a history, and hedge it daily. Strike and barrier are in percent of the spot.",
  route: "v1/backtests",
  usual: ["panel", "contract", "strategies", "training_days"],
  start: () => ({ contract: { right: "put", strike: 100, barrier: 90, expiry: "1W" } }),

  async show(task, panel, result) {
    const strategies = Object.entries(result.strategies).map(([name, found]) => ({ name: words(name), ...found }));
    const statistic = ([name, head]) => ({ head, number: (row) => row[name], format: (value) => percent(value, 3) });
    const [spreads, trades] = [chart(), chart()];
    panel.show(
      figures(
        ["Trades", String(result.opened.length), task.flag(result.warnings)],
        ["Knocked out", String(result.knocked_out.filter(Boolean).length)],
        ["Mean premium", percent(sum(result.premiums) / result.premiums.length)],
        ["Factors", result.in_sample ? "in sample" : "out of sample"],
      ),
      scrolling(
        table(
          [
            { head: "P&L, as a share of the opening spot", text: (row) => row.name },
            ...Object.entries(STATISTICS).map(statistic),
          ],
          strategies,
        ),
      ),
      element("div.tiles", {}, spreads, trades),
    );
    const profit = axis("P&L", { ...PERCENT, ...ZERO_LINE });
    const box = ({ name, profits }, index) => ({
      type: "box",
      name,
      y: profits,
      marker: { color: shade(index), size: 3 },
      line: { width: 1 },
      fillcolor: tint(index),
    });
    const path = ({ name, profits }, index) =>
      line(name, result.opened, profits, index, { mode: "lines+markers", marker: { size: 4 } });
    await draw(spreads, "The distribution of P&L under each strategy", strategies.map(box), {
      xaxis: axis("", CATEGORY),
      yaxis: profit,
      showlegend: false,
    });
    await draw(trades, "Each trade's P&L", strategies.map(path), {
      xaxis: axis("opened"),
      yaxis: profit,
      showlegend: false,
    });
  },
};
