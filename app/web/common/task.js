// One question of a panel: its requests, its jobs and the warnings that came with them.

import { Refusal, asCurl, send, withQuery } from "./api.js";
import { element } from "./dom.js";

const JOB_POLL_SECONDS = 0.25;
export const isUnderWay = (job) => job.status === "queued" || job.status === "running";

export class Task {
  requests = [];
  #warnings = new Set();
  #flagged = [];

  constructor(signal) {
    this.signal = signal;
  }

  async send(path, body, method) {
    this.requests.push(asCurl(path, body));
    const answer = await send(path, { body, method, signal: this.signal });
    this.signal.throwIfAborted();
    this.warn(answer?.warnings);
    return answer;
  }

  // The request is not aborted with the task, or the job would run with nobody knowing its id.
  start(path, body) {
    this.signal.throwIfAborted();
    this.requests.push(asCurl(path, body));
    return send(path, { body });
  }

  // A job's result. `seen` gets each state on the way.
  async follow(job, seen) {
    while (isUnderWay(job)) {
      this.signal.throwIfAborted();
      seen?.(job);
      job = await send(withQuery(`v1/jobs/${job.id}`, { wait: JOB_POLL_SECONDS }), { signal: this.signal });
    }
    this.signal.throwIfAborted();
    if (job.status !== "succeeded") throw new Refusal(job.error ?? { code: "cancelled", detail: "Cancelled." });
    this.warn(job.result.warnings);
    return job.result;
  }

  // A job that only this task needs. It is deleted afterwards, which also stops one that is no longer wanted.
  async job(path, body, seen) {
    return this.finish(await this.start(path, body), seen);
  }

  // The same, for one that has been started.
  async finish(job, seen) {
    try {
      return await this.follow(job, seen);
    } finally {
      send(`v1/jobs/${job.id}`, { method: "DELETE" }).catch(() => {});
    }
  }

  warn(warnings = []) {
    warnings.forEach((each) => this.#warnings.add(each.detail));
  }

  // For warnings that are not about what this task shows.
  passOver(warnings) {
    warnings.forEach((each) => this.#warnings.delete(each.detail));
  }

  // A numbered mark to put beside a number, or null if there is nothing to say.
  flag(warnings = []) {
    const details = [...new Set(warnings.map((each) => each.detail))];
    if (!details.length) return null;
    this.#flagged.push(...details.filter((detail) => !this.#flagged.includes(detail)));
    const numbers = details.map((detail) => this.#flagged.indexOf(detail) + 1);
    return element(
      "span.flag",
      { title: details.join("\n"), role: "img", ariaLabel: `Warning: ${details.join("; ")}` },
      numbers.join(","),
    );
  }

  // Every warning in words, whether or not it found a number to stand by.
  get notes() {
    const note = (mark, detail) =>
      element("p.warning", {}, element("span.flag", {}, mark), element("span", {}, detail));
    const others = [...this.#warnings].filter((detail) => !this.#flagged.includes(detail));
    return [
      ...this.#flagged.map((detail, index) => note(index + 1, detail)),
      ...others.map((detail) => note("!", detail)),
    ];
  }
}

export const withCode = (warnings, ...codes) => warnings.filter((each) => codes.includes(each.code));
export const withoutCode = (warnings, ...codes) => warnings.filter((each) => !codes.includes(each.code));

// The API's warnings count instruments from 0. These get `rows`, the numbers that they name, and the names in the text.
export function naming(warnings, nameOf) {
  return warnings.map((warning) => {
    const { rows = [], count, cause } = warning.data ?? {};
    const more = count > rows.length ? ` and ${count - rows.length} more` : "";
    const detail = `much of the price of ${rows.map(nameOf).join(", ")}${more} ${cause}`;
    return { ...warning, rows, detail: rows.length ? detail : warning.detail };
  });
}
