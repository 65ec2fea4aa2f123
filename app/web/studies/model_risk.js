// How far the prices of models that fit the same quotes lie apart.

import { axis, chart, dots, draw, shade } from "../common/charts.js";
import { element } from "../common/dom.js";
import { aligned, volPoints, words } from "../common/format.js";
import { scrolling, table } from "../common/table.js";
import { describe, starter } from "../forms/contracts.js";

const INTERVAL = 1.96; // standard errors in a 95% interval
const GROUP_WIDTH = 0.4; // of one model's marks, where models are 1 apart

function pricesTable(task, result, index, models, objectives) {
  const prices = result.prices[index];
  const format = aligned(models.flatMap((model) => objectives.map((objective) => prices[model][objective].price)));
  const estimate = (value, error) => [format(value), element("span.unit", {}, `± ${format(error)}`)];
  const spread = (found) => found && estimate(found.spread, found.standard_error);
  const priceCell = (objective) => (model) =>
    model
      ? estimate(prices[model][objective].price, prices[model][objective].standard_error)
      : spread(result.model_risk[index][objective]);
  const flag = (objective) => (model) =>
    task.flag(result.warnings.filter(({ data }) => data?.model === model && data.objective === objective));
  const columns = [
    { head: "Model", text: (model) => (model ? words(model) : "Model risk") },
    ...objectives.map((objective) => ({
      head: `Fitted to ${words(objective)}`,
      cell: priceCell(objective),
      flag: flag(objective),
    })),
    { head: "Calibration risk", cell: (model) => model && spread(result.calibration_risk[index][model]) },
  ];
  return scrolling(table(columns, models, { totals: [null] }));
}

function drawPrices(target, prices, models, objectives) {
  const traces = objectives.map((objective, index) => {
    const estimates = models.map((model) => prices[model][objective]);
    const error_y = {
      array: estimates.map((each) => INTERVAL * each.standard_error),
      color: shade(index),
      thickness: 1.5,
      width: 4,
    };
    const places = models.map((_, place) => place + GROUP_WIDTH * ((index + 0.5) / objectives.length - 0.5));
    return dots(
      `fitted to ${words(objective)}`,
      places,
      estimates.map((each) => each.price),
      index,
      { size: 8, error_y, hoverinfo: "y+name" },
    );
  });
  const xaxis = axis("", {
    tickvals: [...models.keys()],
    ticktext: models.map(words),
    range: [-0.5, models.length - 0.5],
    showgrid: false,
  });
  const layout = { xaxis, yaxis: axis("price, with its 95% interval"), showlegend: true };
  return draw(target, "The price under each model and objective", traces, layout);
}

function fitsTable(calibrations, objectives) {
  const miss = (objective) => ({
    head: `Fitted to ${words(objective)}`,
    number: (model) => calibrations[model][objective]?.errors.vol,
    format: volPoints,
  });
  return scrolling(table([{ head: "Model", text: words }, ...objectives.map(miss)], Object.keys(calibrations)));
}

export const modelRisk = {
  title: "Model risk",
  about: "Fit each model under each objective, and price the contracts under every fit on the same paths.",
  route: "v1/model-risk",
  usual: ["models", "objectives", "instruments", "paths"],
  start: (underlying) => ({
    models: ["heston", "bates", "local_vol"],
    objectives: ["vol", "price"],
    instruments: [{ ...starter("barrier", underlying), monitoring: 250 }],
    paths: 20_000,
  }),

  async show(task, panel, result, { request }) {
    const models = Object.keys(result.prices[0]);
    const objectives = Object.keys(result.prices[0][models[0]]);
    const charts = result.prices.map(() => chart());
    const title = (index) =>
      request?.instruments?.[index] ? describe(request.instruments[index]) : `Contract ${index + 1}`;
    panel.show(
      charts.map((each, index) => [
        element("h3", {}, title(index)),
        each,
        pricesTable(task, result, index, models, objectives),
      ]),
      element("h3", {}, "RMS miss of each fit, in vol points"),
      fitsTable(result.calibrations, objectives),
    );
    await Promise.all(charts.map((each, index) => drawPrices(each, result.prices[index], models, objectives)));
  },
};
