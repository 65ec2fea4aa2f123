// The pricer: legs of any contract, under several models side by side.

import { element, fill, hint, labelled, select } from "../common/dom.js";
import { coalesced, feed, underlyingSelect } from "../common/feed.js";
import { moment, percent, plain } from "../common/format.js";
import { Panel } from "../common/panel.js";
import { scrolling } from "../common/table.js";
import { contractsEditor, starter } from "../forms/contracts.js";
import { clearFaults, faultsOf, objectEditor } from "../forms/editors.js";
import { requestSchema } from "../forms/schema.js";
import { AgainstSpot } from "./against_spot.js";
import { Hedge } from "./hedge.js";
import { SIMULATION, columnName, modelsEditor } from "./models.js";
import { failures, legByLeg, sideBySide } from "./results.js";
import { valued } from "./valuing.js";

function settingsEditor(value) {
  const { smile_dynamic, paths } = requestSchema("/v1/simulations").properties;
  const dynamic = {
    ...smile_dynamic,
    description: "What delta and gamma hold fixed. Blank: what is natural to each leg's method.",
  };
  return objectEditor(
    {
      properties: {
        smile_dynamic: dynamic,
        paths: { ...paths, description: "For what is simulated. Default: 100,000." },
      },
    },
    value,
  );
}

export function pricerView(root, address, signal) {
  const market = underlyingSelect(address.get("underlying"), signal);
  const underlying = () => market.value;
  const legs = contractsEditor("leg", address.json("legs") ?? [starter("vanilla", underlying())], underlying);
  const models = modelsEditor(address.json("models") ?? [{}], underlying, signal);
  const settings = settingsEditor(address.json("settings"));
  const submit = element("button", { title: "Enter" }, "Price");
  const top = element("div.fields", {}, labelled("underlying", market), settings.node, submit);
  const form = element("form", {}, top, element("h3", {}, "Legs"), legs.node, element("h3", {}, "Models"), models.node);

  const stamp = element("span.stamp");
  const status = element("span.stamp", { role: "status" });
  const [totals, errors, details] = [scrolling(), element("div"), scrolling()];
  const detailed = select([], undefined, { name: "under", ariaLabel: "Model of the legs and the charts" });
  const ticket = new Panel("ticket", "Ticket", 7, signal).show(form);
  const prices = new Panel("prices", "Models side by side", 5, signal, status, stamp).show(totals, errors);
  const byLeg = new Panel("legs", "Leg by leg", 12, signal, detailed).show(details);
  const againstSpot = new AgainstSpot(address, signal);
  const hedge = new Hedge(address, signal);
  root.append(ticket.root, prices.root, byLeg.root, ...againstSpot.roots, hedge.panel.root);

  let shown; // the question that the tables answer, with its market and its grid; none while the ticket differs from it

  async function price(task, question) {
    const snapshot = await feed.detailed(question.underlying);
    const seen = (job) => (status.textContent = `Simulating: ${percent(job.progress, 0)}`);
    const under = (column) =>
      Promise.all(question.legs.map((leg) => valued(task, snapshot.id, leg, column, question.settings, seen)));
    const grid = await Promise.all(question.models.map(under)).finally(() => (status.textContent = ""));
    task.signal.throwIfAborted();
    shown = { ...question, market: snapshot, grid };
    stamp.textContent = `${snapshot.underlying} ${plain(snapshot.spot)} · ${moment(snapshot.as_of)}`;
    fill(
      totals,
      sideBySide(
        task,
        question.legs,
        question.models,
        grid,
        models.editors.map((editor) => editor.warnings()),
      ),
    );
    fill(errors, failures(question.models, grid));
    return shown;
  }

  function showLegs(options) {
    const { market: snapshot, legs: terms, grid } = shown;
    return byLeg.run((task) => fill(details, legByLeg(task, snapshot, terms, grid[detailed.value])), options);
  }

  function showDetails() {
    address.set({ under: Number(detailed.value) || null });
    if (!shown) return;
    showLegs();
    againstSpot.show(shown, Number(detailed.value));
  }

  function blame({ grid }) {
    const blamed = new Set();
    const mark = (editor, loc, ...fault) => {
      if (!blamed.has(editor) && editor.blame(loc, ...fault)) blamed.add(editor);
    };
    for (const [column, rows] of grid.entries()) {
      for (const [leg, { error }] of rows.entries()) {
        for (const { loc, detail, data } of error ? faultsOf(error) : []) {
          if (loc[0] === "model") mark(models.editors[column], loc.slice(1), detail);
          else if (!settings.blame(loc, detail))
            mark(legs.editors[leg], loc[0] === "instruments" ? loc.slice(2) : loc, detail, data);
        }
      }
    }
  }

  function outdate() {
    shown = undefined;
    [prices, byLeg, againstSpot, hedge].forEach((each) => each.stop());
  }

  async function ask() {
    outdate();
    clearFaults(form);
    await Promise.all(models.editors.map((editor) => editor.fitted()));
    const answered = await prices.run((task) => {
      const question = {
        underlying: underlying(),
        legs: legs.read(),
        models: models.read(),
        settings: settings.read(),
      };
      if (!question.legs.length || !question.models.length) throw new Error("A ticket needs a leg and a model.");
      address.set({ ...question, settings: Object.keys(question.settings).length ? question.settings : null });
      return price(task, question);
    });
    if (!answered) return;
    blame(answered);
    detailed.replaceChildren(...answered.models.map((column, index) => new Option(columnName(column), index)));
    detailed.selectedIndex = Math.min(Number(address.get("under")) || 0, answered.models.length - 1);
    showDetails();
    hedge.show(answered);
    follow();
  }

  // What was simulated is not run again on every tick, which would keep the workers from other jobs.
  const follow = coalesced(async () => {
    if (!shown || feed.idOf(shown.underlying) === shown.market.id) return;
    if (shown.grid.flat().some((row) => row.method === SIMULATION)) {
      fill(status, element("span.caution", {}, "The market has moved since"));
    } else if (await prices.run((task) => price(task, shown), { refresh: true })) {
      await Promise.all([showLegs({ refresh: true }), hedge.show(shown, { refresh: true })]);
    }
  });

  form.onsubmit = (event) => {
    event.preventDefault();
    ask();
  };
  form.oninput = outdate;
  form.onkeydown = (event) => {
    if (event.key !== "Enter" || !event.target.matches("select")) return;
    event.preventDefault();
    form.requestSubmit();
  };
  market.onchange = () => {
    models.editors.forEach((editor) => editor.fit());
    ask();
  };
  detailed.onchange = showDetails;
  feed.onChange(follow, signal);
  prices.notes.append(hint("Pricing…"));
  ask();
}
