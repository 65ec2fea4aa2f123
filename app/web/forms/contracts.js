// Editors for instruments. The fields come from the OpenAPI document; this adds their order, and terms to start from.

import { feed } from "../common/feed.js";
import { plain, words } from "../common/format.js";
import { listEditor, objectEditor, unionEditor } from "./editors.js";
import { requestSchema, variantsOf } from "./schema.js";
import { scriptEditor } from "./script.js";
import { deltaLabel } from "./text.js";

const FIRST = ["notional", "right", "side", "kind", "strike", "barrier", "lower", "upper", "expiry"];
const RARE = [
  "quanto",
  "window",
  "unseen_days",
  "start",
  "breakpoints",
  "exercise_dates",
  "rebate",
  "rebate_at",
  "call_dates",
  "knock_in_dates",
];
const isRare = (name) => RARE.includes(name) || name.startsWith("funding_");
const instrumentSchema = () => requestSchema("/v1/snapshots/{id}/prices").properties.instruments.items;

// Terms that price as they stand. `level` is a share of the spot. A type that is not listed gets the usual terms.
export function starter(type, underlying) {
  const level = (share) => +(share * (feed.known(underlying)?.spot ?? 100)).toPrecision(4);
  const usual = { right: "call", strike: "atm", expiry: "3M", monitoring: "continuous", fixings: 3 };
  const own = {
    european: { payoff: `max(S - ${level(1)}, 0)^2` },
    barrier: { kind: "down_and_out", barrier: level(0.95) },
    touch: { kind: "one_touch", upper: level(1.05) },
    reverse_convertible: { barrier: level(0.8), coupon: 0.08 },
    cliquet: { periods: 3, local_floor: -0.05, local_cap: 0.05, global_floor: 0 },
    future: { strike: level(1), expiry: "3M" },
    asian: { strike: "atm" },
    forward_start: { start: "1M" },
    variance_swap: { strike: 0.2, fixings: "continuous" },
    basket_certificate: { assets: [{ vol: 0.2 }, { vol: 0.25 }], correlation: 0.5, protection: 0.95, expiry: "1Y" },
    autocallable: { dates: 4, expiry: "1Y", initial: level(1), coupon: 0.02, coupon_level: 0.8, knock_in_level: 0.7 },
    tarf: { side: "buy", strike: level(0.98), target: level(0.1), leverage: 2, fixings: 6, expiry: "6M" },
    accumulator: { strike: level(0.97), barrier: level(1.05), leverage: 2, fixings: 6, expiry: "6M" },
    script: {
      state: { best: 0 },
      events: [
        { dates: ["1M", "2M", "3M"], do: [{ set: "best", to: "max(best, S)" }] },
        { dates: ["3M"], do: [{ pay: `max(best - ${level(1)}, 0)` }] },
      ],
    },
  };
  const required = variantsOf(instrumentSchema()).get(type).required;
  return {
    type,
    ...Object.fromEntries(Object.entries(usual).filter(([name]) => required.includes(name))),
    ...own[type],
  };
}

// `underlying` gives the name of the market in use.
function contractEditor(value, underlying) {
  const inner = (schema, given) =>
    given.type === "script"
      ? scriptEditor(schema, given, underlying)
      : objectEditor(schema, given, { omit: ["type"], first: FIRST, isRare });
  return unionEditor(instrumentSchema(), value, {
    label: "contract",
    start: (type) => starter(type, underlying()),
    inner,
  });
}

export function contractsEditor(noun, values, underlying) {
  return listEditor(
    noun,
    values,
    (value) => contractEditor(value, underlying),
    () => starter("vanilla", underlying()),
  );
}

const term = (value) => (typeof value === "number" ? plain(value) : value?.delta ? deltaLabel(value.delta) : value);

// What kind of contract it is, such as "down and out call".
export function kindOf({ type, kind, right, side, exercise }) {
  const saysItself = type === "vanilla" || (kind && (type === "barrier" || type === "touch"));
  return words(
    [exercise !== "european" && exercise, kind, !saysItself && type, right ?? side].filter(Boolean).join(" "),
  );
}

export const barriersOf = ({ barrier, lower, upper }) =>
  [barrier, lower, upper]
    .filter((each) => each != null)
    .map(plain)
    .join(" / ");

// Such as "3M 95 down and out put, barrier 80".
export function describe(instrument) {
  const expiry = typeof instrument.expiry === "number" ? `${plain(instrument.expiry)}y` : instrument.expiry;
  const barriers = barriersOf(instrument);
  return (
    [expiry, term(instrument.strike), kindOf(instrument)].filter(Boolean).join(" ") +
    (barriers && `, barrier ${barriers}`)
  );
}
