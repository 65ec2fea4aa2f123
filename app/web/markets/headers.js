// A file's headers, each with what it was read as and a list to correct that.

import { select } from "../common/dom.js";
import { words } from "../common/format.js";
import { table } from "../common/table.js";

const QUOTED = ["bid", "ask", "price", "last", "vol", "bid_vol", "ask_vol", "delta"];
const MEANINGS = [
  "ignore",
  ...[
    "strike",
    "expiry",
    "right",
    "symbol",
    "underlying",
    "root",
    "exercise",
    "settlement",
    "nonstandard",
    "days",
    "months",
    "years",
  ],
  ...["", "call_", "put_"].flatMap((side) => QUOTED.map((name) => side + name)),
  ...["as_of", "updated_at", "traded_at", "spot", "spot_bid", "spot_ask", "forward", "rate", "asset_yield"],
  "atm",
  ...[25, 10].flatMap((delta) => ["rr", "bf", "ms", "ss", "call", "put"].map((name) => name + delta)),
];

export class Headers {
  #readAs = new Map();
  #corrections = new Map();

  // From an import's `inferred`.
  learn({ columns, columns_left_out }) {
    this.#forgetReadings();
    for (const pair of columns?.value.split(/,(?=\w+:)/) ?? []) {
      const [, meaning, header] = pair.match(/^(\w+):(.+)$/s) ?? [];
      if (header) this.#readAs.set(header, [...(this.#readAs.get(header) ?? []), words(meaning)]);
    }
    this.#add(columns_left_out?.data?.headers ?? []);
  }

  // From a refusal, whose data has each header with its meaning, or with null.
  learnFrom({ headers = {} } = {}) {
    this.#forgetReadings();
    for (const [header, meaning] of Object.entries(headers)) this.#readAs.set(header, meaning ? [words(meaning)] : []);
  }

  #forgetReadings() {
    this.#readAs.forEach((_, header) => this.#readAs.set(header, []));
  }

  #add(headers) {
    headers.filter((header) => !this.#readAs.has(header)).forEach((header) => this.#readAs.set(header, []));
  }

  // As the parameter `columns`.
  get corrections() {
    return [...this.#corrections].filter(([, meaning]) => meaning).map(([header, meaning]) => `${meaning}:${header}`);
  }

  table() {
    const list = ([header]) => {
      const onchange = (event) => this.#corrections.set(header, event.target.value);
      const choices = [["", ""], ...MEANINGS.map((each) => [each, words(each)])];
      return select(choices, this.#corrections.get(header), {
        ariaLabel: `Meaning of ${header}`,
        dataset: { key: header },
        onchange,
      });
    };
    const columns = [
      { head: "Column", text: ([header]) => header },
      { head: "Read as", text: ([, meanings]) => meanings.join(", ") || "–" },
      { head: "Correct to", text: list },
    ];
    return this.#readAs.size > 0 && table(columns, [...this.#readAs]);
  }
}
