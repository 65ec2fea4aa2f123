// The editor of a script: JSON in a text area, over a copy of it in which the error is marked.

import { send } from "../common/api.js";
import { element, fill } from "../common/dom.js";
import { feed } from "../common/feed.js";
import { faultsOf, objectEditor } from "./editors.js";
import { Misspelt, placeOf, placesIn } from "./json_places.js";

const IN_TEXT = ["let", "state", "events"];
const CHECK_AFTER_MS = 400;
const LINE_LENGTH = 72;

// JSON with as much on a line as fits.
function laidOut(value, indent = "") {
  if (!value || typeof value !== "object") return JSON.stringify(value);
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const inner = `${indent}  `;
  const items = Object.entries(value).map(
    ([name, each]) => (open === "{" ? `${JSON.stringify(name)}: ` : "") + laidOut(each, inner),
  );
  const line = open + items.join(", ") + close;
  const fits = indent && indent.length + line.length <= LINE_LENGTH && !line.includes("\n");
  return fits ? line : `${open}\n${items.map((item) => inner + item).join(",\n")}\n${indent}${close}`;
}

export function scriptEditor(schema, value, underlying) {
  const fields = objectEditor(schema, value, { omit: ["type", ...IN_TEXT], first: ["notional"] });
  const source = laidOut(
    Object.fromEntries(IN_TEXT.filter((name) => name in value).map((name) => [name, value[name]])),
  );
  const area = element("textarea", {
    name: "script",
    ariaLabel: "Script",
    value: source,
    spellcheck: false,
    autocapitalize: "off",
  });
  const copy = element("pre", { ariaHidden: true });
  const verdict = element("p.verdict", { role: "status" });
  let timer, checking;

  function mark(place, message) {
    const [start, end] = place ?? [0, 0];
    const before = area.value.slice(0, start);
    fill(copy, before, place && element("mark", {}, area.value.slice(start, end) || " "), area.value.slice(end), "\n");
    area.ariaInvalid = place ? true : null;
    verdict.classList.toggle("fault", Boolean(place));
    verdict.textContent = place ? `Line ${before.split("\n").length}: ${message}` : (message ?? "");
  }

  function read() {
    try {
      const { place } = placesIn(area.value);
      if (area.value[place[0]] !== "{") throw new Misspelt("a script is an object with events", place);
    } catch (error) {
      mark(error.place, error.message);
      throw new Error(`The script is not JSON. ${verdict.textContent}`);
    }
    return { ...fields.read(), ...JSON.parse(area.value) };
  }

  function markField(loc, detail, { character, fault } = {}) {
    if (!(IN_TEXT.includes(loc[0]) || loc[0] in JSON.parse(area.value))) return false;
    mark(placeOf(area.value, loc, Number(character)), fault ?? detail);
    return true;
  }

  // `prices` reads a script through before it says that only a simulation can price it.
  async function check() {
    const instruments = [{ ...read(), type: "script" }];
    checking = new AbortController();
    const path = `v1/snapshots/${feed.latest(underlying())}/prices`;
    const error = await send(path, { body: { instruments }, signal: checking.signal }).then(
      ({ results }) => results[0].error,
      (refusal) => refusal,
    );
    if (error?.name === "AbortError") return;
    if (!error || error.code === "unsupported") return mark(null, "The script reads well.");
    const [fault] = faultsOf(error);
    const loc = fault?.loc[0] === "instruments" ? fault.loc.slice(2) : (fault?.loc ?? []);
    if (!markField(loc, fault?.detail, fault?.data)) mark(null, error.detail ?? error.message);
  }

  area.oninput = () => {
    mark();
    checking?.abort();
    clearTimeout(timer);
    timer = setTimeout(() => area.isConnected && check().catch(() => {}), CHECK_AFTER_MS); // `read` marks what it throws
  };
  area.onkeydown = (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && area.form.requestSubmit();
  mark();
  return {
    node: element("div.slot", {}, fields.node, element("div.script", {}, element("div.code", {}, copy, area), verdict)),
    read,
    blame: (loc, detail, data) => markField(loc, detail, data) || fields.blame(loc, detail),
  };
}
