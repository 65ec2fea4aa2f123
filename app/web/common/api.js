// Requests to the public API. Paths are relative, so the page also works under a proxy's prefix.

const KEY_NAME = "skewd.key";
const LARGEST_PAGE = 1000;

// Kept for this tab alone, and never in an address.
export const apiKey = {
  get: () => sessionStorage.getItem(KEY_NAME),
  set: (key) => sessionStorage.setItem(KEY_NAME, key),
};

// A problem document, or a failed job's error.
export class Refusal extends Error {
  constructor({ detail, code, status, errors = [], data = {} }) {
    super(detail);
    Object.assign(this, { code, status, errors, data });
  }
}

const isFiles = (body) => Array.isArray(body);

function encoded(body) {
  if (!isFiles(body)) return JSON.stringify(body);
  const form = new FormData();
  body.forEach((file) => form.append("files", file));
  return form;
}

async function respond(path, { body, method = body ? "POST" : "GET", signal }) {
  const headers = apiKey.get() ? { Authorization: `Bearer ${apiKey.get()}` } : {};
  const response = await fetch(path, { method, headers, signal, body: body && encoded(body) }).catch((error) => {
    throw signal?.aborted ? error : new Refusal({ detail: "skewd is not answering", code: "unreachable" });
  });
  if (response.ok) return response;
  const isProblem = response.headers.get("Content-Type") === "application/problem+json";
  throw new Refusal(
    isProblem ? await response.json() : { detail: `the server answered ${response.status}`, status: response.status },
  );
}

// Users' names are keys in many answers. With no prototype, a name such as __proto__ is a key like any other.
const INHERITED_NAME = new RegExp(`"(${Object.getOwnPropertyNames(Object.prototype).join("|")})"`);
const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);
const bare = (_, value) => (isObject(value) ? Object.setPrototypeOf(value, null) : value);
const parsed = (text) => JSON.parse(text, INHERITED_NAME.test(text) ? bare : undefined);

// The body is an object, a list of files, or absent.
export async function send(path, options = {}) {
  const response = await respond(path, options);
  return response.status === 204 ? null : parsed(await response.text());
}

// Each item of a listing, page after page.
export async function* listing(path, signal) {
  for (let offset = 0; offset != null;) {
    const page = await send(withQuery(path, { offset, limit: LARGEST_PAGE }), { signal });
    yield* page.items;
    offset = page.next_offset;
  }
}

export const listed = (path, signal) => Array.fromAsync(listing(path, signal));

// The data of each server-sent event. An EventSource could not send the key.
export async function* events(path, signal) {
  const reader = (await respond(path, { signal })).body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const messages = (pending + chunk.value).split("\n\n");
    pending = messages.pop();
    for (const message of messages) {
      const line = message.split("\n").find((each) => each.startsWith("data:"));
      if (line) yield parsed(line.slice("data:".length));
    }
  }
}

export function withQuery(path, fields) {
  const query = new URLSearchParams(Object.entries(fields).filter(([, value]) => value != null && value !== ""));
  return query.size ? `${path}${path.includes("?") ? "&" : "?"}${query}` : path;
}

export async function sampleFile(name) {
  return new File([await (await respond(`static/samples/${name}`, {})).blob()], name);
}

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function asCurl(path, body) {
  const key = apiKey.get() ? ['-H "Authorization: Bearer $SKEWD_API_KEY"'] : [];
  const fileFlag = (file) => `-F ${quoted(`files=@${JSON.stringify(file.name)}`)}`;
  const content = isFiles(body) ? body.map(fileFlag) : body ? [`-d ${quoted(JSON.stringify(body))}`] : [];
  return ["curl", quoted(new URL(path, location.href).href), ...key, ...content].join(" ");
}
