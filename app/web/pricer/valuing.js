// One leg under one model. Each has a request of its own, so that a warning or an error belongs to one number.

import { Refusal } from "../common/api.js";
import { naming } from "../common/task.js";
import { SIMULATION } from "./models.js";

const SEED = 1; // the same for every model, so that their difference is not all noise

const needsPaths = (error) => error?.data?.needs === "simulation";
const hasOwnSmile = (model) => model && !["black", "local_vol", "slv"].includes(model.type);

// A model with a smile of its own holds its parameters, whatever the dynamic asked for.
const dynamicFor = (model, dynamic) => (hasOwnSmile(model) ? undefined : dynamic);

// Resolves to the API's row with its `warnings`, or to { error }.
export async function valued(task, snapshot, instrument, { model, method }, { smile_dynamic, paths }, seen) {
  const greeks = instrument.type !== "basket_certificate"; // whose assets are its own, and not the market's
  const request = {
    instruments: [instrument],
    model,
    greeks,
    smile_dynamic: greeks ? dynamicFor(model, smile_dynamic) : undefined,
  };
  const rowOf = ({ results: [row], warnings }) => {
    task.passOver(warnings);
    return { ...row, warnings: naming(warnings, () => "this leg") };
  };
  try {
    if (method !== SIMULATION) {
      const row = rowOf(
        await task.send(`v1/snapshots/${snapshot}/prices`, { ...request, method: method && { type: method } }),
      );
      if (method || !needsPaths(row.error)) return row;
    }
    return {
      method: SIMULATION,
      ...rowOf(await task.job("v1/simulations", { ...request, snapshot, paths, seed: SEED }, seen)),
    };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return { error: { detail: error.message, errors: error.errors } };
  }
}
