// The pricer's tables. `grid[column][leg]` is what `valued` gave.

import { element } from "../common/dom.js";
import {
  GREEKS,
  NONE,
  aligned,
  dayAfter,
  digits,
  fixed,
  greekOf,
  percent,
  plain,
  sum,
  words,
} from "../common/format.js";
import { table } from "../common/table.js";
import { describe } from "../forms/contracts.js";
import { columnName } from "./models.js";

const PRICE_DIGITS = 6;
const distinct = (values) => [...new Set(values.filter(Boolean))];
const legName = (leg, index) =>
  `${index + 1}. ${leg.notional === undefined ? "" : `${plain(leg.notional)} × `}${describe(leg)}`;
const noise = (error) => error > 0 && element("small", {}, `± ${digits(error, 2)}`);

const totalPrice = (rows) => sum(rows.map((row) => row.price ?? NaN));
const totalGreek = (rows, greek) => sum(rows.map((row) => greekOf(row.greeks, greek)));
export const dynamicsOf = (rows) => distinct(rows.map((row) => row.smile_dynamic));

function currencyWarnings(legs) {
  const areMixed = new Set(legs.map((leg) => JSON.stringify(leg.quanto))).size > 1;
  return areMixed
    ? [{ detail: "a quanto leg is priced in its own payment currency, and the total adds it unconverted" }]
    : [];
}

function dynamicWarnings(rows, greek) {
  const areMixed = ["delta", "gamma", "vanna"].includes(greek.name) && dynamicsOf(rows).length > 1;
  return areMixed
    ? [
        {
          detail:
            "the legs hold different things fixed as the spot moves; choose a smile dynamic for a sum that has one meaning",
        },
      ]
    : [];
}

// The legs share their paths, so their errors are added, which can only overstate the total's.
export function sideBySide(task, legs, columns, grid, fitWarnings) {
  const price = aligned([...grid.flat().map((row) => row.price), ...grid.map(totalPrice)], PRICE_DIGITS);
  const legLine = (leg, index) => ({
    name: legName(leg, index),
    cell: ({ [index]: row }) =>
      row.error
        ? element("span.fault", {}, "not priced")
        : [task.flag(row.warnings), price(row.price), noise(row.standard_error)],
  });
  const total = {
    name: element("strong", {}, "Total"),
    cell: (rows, column) => [
      task.flag([...fitWarnings[column], ...currencyWarnings(legs)]),
      element("strong", {}, price(totalPrice(rows))),
      noise(sum(rows.map((row) => row.standard_error ?? 0))),
    ],
  };
  const greekLine = (greek) => {
    const format = aligned(grid.map((rows) => totalGreek(rows, greek)));
    const error = (rows) => sum(rows.map((row) => greekOf(row.greek_errors, greek) || 0));
    return {
      name: [greek.head, element("span.unit", {}, greek.unit)],
      cell: (rows) => [task.flag(dynamicWarnings(rows, greek)), format(totalGreek(rows, greek)), noise(error(rows))],
    };
  };
  const remark = (name, values) => ({
    name,
    cell: (rows) => element("span.remark", {}, values(rows).map(words).join(", ") || NONE),
  });
  const lines = [
    ...legs.map(legLine),
    total,
    ...GREEKS.map(greekLine),
    remark("Method", (rows) => distinct(rows.map((row) => row.method))),
    remark("Fixed as the spot moves", dynamicsOf),
  ];
  const heads = columns.map((column, index) => ({
    head: columnName(column),
    cell: (each) => each.cell(grid[index], index),
  }));
  return table([{ head: "", text: (each) => each.name }, ...heads], lines);
}

export function failures(columns, grid) {
  const where = (column, leg) => `Leg ${leg + 1}${columns.length > 1 ? ` under ${columnName(columns[column])}` : ""}`;
  const said = (row) => row.error.detail.replaceAll("instruments[0].", "");
  const failure = (row, column, leg) =>
    row.error && element("p.error", { role: "alert" }, `${where(column, leg)}: ${said(row)}`);
  return grid.map((rows, column) => rows.map((row, leg) => failure(row, column, leg)));
}

const ON_THE_ASSET = ["vanilla", "barrier"]; // whose notional is units of it

// What only some contracts answer. A column is shown if a leg has it.
const EXTRAS = [
  {
    head: "Premium",
    unit: "% of spot",
    number: (row) => (ON_THE_ASSET.includes(row.type) ? row.premium?.percent_foreign : undefined),
    format: (value) => fixed(value, 4),
  },
  { head: "Fair vol", number: (row) => Math.sqrt(row.fair_variance ?? NaN), format: percent },
  { head: "Participation", number: (row) => row.participation, format: percent },
];

export function legByLeg(task, market, legs, results) {
  const rows = results.map((row, index) => ({ ...row, type: legs[index].type, name: legName(legs[index], index) }));
  const columns = [
    { head: "Leg", text: (row) => row.name },
    { head: "Expiry", cell: (row) => (row.time === undefined ? NONE : dayAfter(market.as_of, row.time)) },
    { head: "Strike", number: (row) => row.strike, digits: PRICE_DIGITS },
    { head: "Forward", number: (row) => row.forward, digits: PRICE_DIGITS },
    { head: "Vol", number: (row) => row.vol, format: percent },
    { head: "Price", number: (row) => row.price, digits: PRICE_DIGITS, flag: (row) => task.flag(row.warnings) },
    ...EXTRAS.filter((column) => rows.some((row) => Number.isFinite(column.number(row)))),
    ...GREEKS.slice(0, 4).map((greek) => ({
      head: greek.head,
      unit: greek.unit,
      number: (row) => greekOf(row.greeks, greek),
    })),
    { head: "State", text: (row) => words(row.error ? "not priced" : (row.state ?? "alive")) },
  ];
  return table(columns, rows);
}
