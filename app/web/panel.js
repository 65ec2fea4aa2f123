// A panel: its requests, and how it shows them, their warnings and their errors. Text is only ever set as text.

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const digits = (value, count = 6) =>
  value === null ? "–" : value.toLocaleString("en-US", { maximumSignificantDigits: count });
export const percent = (value, places = 2) => (value === null ? "–" : `${(100 * value).toFixed(places)}%`);

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
const key = document.querySelector("#key");

class Superseded extends Error {}

export class Panel {
  constructor(id) {
    this.root = document.getElementById(id);
    this.form = this.root.querySelector("form");
    this.chart = this.root.querySelector(".chart");
    this.notes = element("div");
    this.notes.setAttribute("aria-live", "polite");
    this.curl = element("pre");
    const copy = element("button", { className: "plain", onclick: () => this.copy() }, "Copy");
    const summary = element("summary", {}, "Request as curl");
    this.request = element("details", { className: "request", hidden: true }, summary, this.curl, copy);
    this.root.append(this.notes, this.request);
    this.turn = 0;
  }

  copy() {
    getSelection().selectAllChildren(this.curl);
    navigator.clipboard?.writeText(this.curl.textContent);
  }

  // Nothing of an earlier question may stay in sight, nor arrive late.
  clear() {
    this.turn += 1;
    this.root.ariaBusy = false;
    this.request.hidden = true;
    this.notes.replaceChildren();
    this.figures({});
    if (this.chart) Plotly.purge(this.chart);
  }

  async run(action) {
    this.clear();
    const turn = this.turn;
    this.root.ariaBusy = true;
    try {
      await action();
    } catch (error) {
      if (turn === this.turn) this.notes.append(element("p", { className: "error", role: "alert" }, error.message));
    }
    if (turn === this.turn) this.root.ariaBusy = false;
  }

  onSubmit(action) {
    this.form.onsubmit = (event) => {
      event.preventDefault();
      this.run(action);
    };
  }

  figures(named) {
    const pair = ([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value));
    this.root.querySelector(".figures")?.replaceChildren(...Object.entries(named).map(pair));
  }

  warn(warnings = []) {
    this.notes.append(...warnings.map((each) => element("p", { className: "warning" }, each.detail)));
  }

  // The body is an object, a list of files, or absent for a GET.
  async send(path, body, shown = true) {
    const url = new URL(path, location.href);
    const turn = this.turn;
    const headers = key.value ? { Authorization: `Bearer ${key.value}` } : {};
    const words = ["curl", quoted(url.href), ...(key.value ? ['-H "Authorization: Bearer $SKEWD_API_KEY"'] : [])];
    let content;
    if (Array.isArray(body)) {
      content = new FormData();
      for (const file of body) {
        content.append("files", file);
        words.push("-F", quoted(`files=@${JSON.stringify(file.name)}`));
      }
    } else if (body) {
      content = JSON.stringify(body);
      words.push("-d", quoted(content));
    }
    if (shown) {
      this.curl.textContent = words.join(" ");
      this.request.hidden = false;
    }
    const response = await fetch(url, { method: body ? "POST" : "GET", headers, body: content }).catch(() => {
      throw new Error("skewd is not answering.");
    });
    const answer = await response.json();
    if (turn !== this.turn) throw new Superseded();
    if (response.status === 401) document.querySelector("#key-field").hidden = false;
    if (!response.ok) throw new Error(answer.detail);
    this.warn(answer.warnings);
    return answer;
  }

  // Start a job and follow it to its result. One that nobody waits for any more is cancelled.
  async job(path, body, seen) {
    let job = await this.send(path, body);
    const cancel = (this.cancel = () => this.send(`v1/jobs/${job.id}/cancel`, {}, false).catch(() => {}));
    try {
      while (job.status === "queued" || job.status === "running") {
        seen(job);
        job = await this.send(`v1/jobs/${job.id}?wait=0.25`, undefined, false);
      }
    } catch (error) {
      if (error instanceof Superseded) cancel();
      throw error;
    }
    if (job.status !== "succeeded") throw new Error(job.error?.detail ?? "The job was stopped.");
    this.warn(job.result.warnings);
    return job.result;
  }
}
