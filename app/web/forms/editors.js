// Editors for the API's schemas. Each has a `node`, read(), and blame(loc, detail, data), which marks the field at fault.

import { button, element, fill, labelled, select } from "../common/dom.js";
import { words } from "../common/format.js";
import { descriptionOf, formsOf, variantsOf } from "./schema.js";
import { parsed, spelt, typingHint } from "./text.js";

const WIDE_FROM = 14; // characters

function editorOf(name, schema, value, isRequired) {
  const forms = formsOf(schema);
  const only = forms.length === 1 ? forms[0] : {};
  const items = only.items ? formsOf(only.items)[0] : {};
  if (only.discriminator) return grouped(name, unionEditor(schema, value, { isOptional: !isRequired }));
  if (only.properties) return grouped(name, objectEditor(only, value, { isOptional: !isRequired }));
  if (items.enum) return ticksEditor(name, items.enum, value ?? schema.default ?? []);
  if (only.type === "boolean") return choiceEditor(name, schema, [false, true], value, isRequired);
  if (only.enum || only.const) return choiceEditor(name, schema, only.enum ?? [only.const], value, isRequired);
  return textEditor(name, schema, value);
}

export function controlEditor(name, control, read) {
  const node = labelled(words(name), control);
  const blame = (loc, detail) => {
    control.ariaInvalid = true;
    node.closest("[hidden]")?.dispatchEvent(new Event("wanted"));
    node.append(element("small.fault", {}, detail));
    return true;
  };
  return { node, read, blame };
}

export function clearFaults(root) {
  root.querySelectorAll(".field > .fault").forEach((each) => each.remove());
  root.querySelectorAll("[aria-invalid]").forEach((each) => (each.ariaInvalid = null));
}

function textEditor(name, schema, value) {
  const title = [descriptionOf(schema), typingHint(schema)].filter(Boolean).join(" ");
  const placeholder =
    Object.keys(schema.default ?? {}).length || typeof schema.default !== "object" ? spelt(schema.default, schema) : "";
  const input = element("input", {
    name,
    title,
    placeholder,
    value: spelt(value, schema),
    autocomplete: "off",
    spellcheck: false,
  });
  input.oninput = () => input.classList.toggle("wide", input.value.length >= WIDE_FROM);
  input.oninput();
  return controlEditor(name, input, () => (input.value.trim() ? parsed(input.value.trim(), schema) : undefined));
}

// A value that is not among the choices is kept, so that the API refuses it and nothing takes its place unseen.
function choiceEditor(name, schema, choices, value, isRequired) {
  const mayBeBlank = !isRequired && schema.default === undefined;
  const values = [...new Set([...(mayBeBlank ? [undefined] : []), ...choices, ...(value == null ? [] : [value])])];
  const text = (each) => (each === undefined ? "" : each === true ? "yes" : each === false ? "no" : words(each));
  const list = select(
    values.map((each) => [String(each ?? ""), text(each)]),
    value ?? schema.default,
    { name, title: descriptionOf(schema) },
  );
  return controlEditor(name, list, () =>
    values[list.selectedIndex] === schema.default ? undefined : values[list.selectedIndex],
  );
}

function ticksEditor(name, choices, ticked) {
  const boxes = choices.map((value) =>
    element("input", { type: "checkbox", name, value, checked: ticked.includes(value) }),
  );
  const node = element(
    "div.fields",
    {},
    boxes.map((box) => element("label.tick", {}, box, words(box.value))),
  );
  return grouped(name, {
    node,
    read: () => boxes.filter((box) => box.checked).map((box) => box.value),
    blame: () => false,
  });
}

export function grouped(name, editor) {
  return { ...editor, node: element("fieldset", {}, element("legend", {}, words(name)), editor.node) };
}

// Options: `omit`, names that the caller fills; `first`, an order; isRare(name), for optional fields to keep behind
// "More"; `special`, by name, a function from the value to an editor; `isOptional`, if blank means left out.
export function objectEditor(
  schema,
  value,
  { omit = [], first = [], isRare = () => false, special = {}, isOptional = false } = {},
) {
  const given = value ?? {};
  const isRequired = (name) => schema.required?.includes(name) ?? false;
  const names = [...new Set([...first.filter((name) => name in schema.properties), ...Object.keys(schema.properties)])];
  const made = (name) =>
    special[name]?.(given[name]) ??
    editorOf(name, schema.properties[name], given[name], isRequired(name) && !isOptional);
  const editors = new Map(names.filter((name) => !omit.includes(name)).map((name) => [name, made(name)]));
  const isTucked = (name) => isRare(name) && !isRequired(name) && given[name] === undefined;
  const nodes = (tucked) => [...editors].filter(([name]) => isTucked(name) === tucked).map(([, editor]) => editor.node);
  const unknown = Object.entries(given).filter(([name]) => !(name in schema.properties)); // for the API to refuse
  return {
    node: element("div.fields", {}, nodes(false), nodes(true).length > 0 && behindMore(nodes(true))),
    read() {
      const filled = [...editors]
        .map(([name, editor]) => [name, editor.read()])
        .filter(([, each]) => each !== undefined);
      return isOptional && !filled.length ? undefined : Object.fromEntries([...filled, ...unknown]);
    },
    blame: ([name, ...rest], ...fault) => editors.get(name)?.blame(rest, ...fault) ?? false,
  };
}

function behindMore(nodes) {
  const more = element("div.fields.more", { hidden: true }, nodes);
  const show = (isShown) => {
    more.hidden = !isShown;
    toggle.ariaExpanded = isShown;
    toggle.textContent = isShown ? "Less" : "More";
  };
  const toggle = element(
    "button.link",
    { type: "button", ariaExpanded: false, onclick: () => show(more.hidden) },
    "More",
  );
  more.addEventListener("wanted", () => show(true));
  return [toggle, more];
}

// A union by `type`. Options: `label`, of the list of types; `blank`, its text for none; start(type, earlier), the
// value that a new choice starts from; inner(schema, value), its editor; onChoice(), called after a choice.
export function unionEditor(
  schema,
  value,
  { label = "type", isOptional = false, blank = "", start, inner, onChoice } = {},
) {
  const variants = variantsOf(schema);
  const choices = [...(isOptional ? [["", blank]] : []), ...[...variants.keys()].map((type) => [type, words(type)])];
  const list = select(choices, undefined, { name: label });
  const own = controlEditor(label, list);
  const slot = element("div.slot");
  let editor;
  const set = (given) => {
    if (given && !variants.has(given.type)) throw new Error(`there is no ${label} ${given.type}`);
    list.value = given?.type ?? choices[0][0];
    const variant = variants.get(list.value);
    list.title = variant ? descriptionOf(variant) : "";
    editor = variant && (inner?.(variant, given) ?? objectEditor(variant, given, { omit: ["type"] }));
    fill(slot, editor?.node);
  };
  list.onchange = () => {
    set(list.value ? { ...start?.(list.value), type: list.value } : undefined);
    onChoice?.();
  };
  set(value);
  return {
    node: element("div.fields", {}, own.node, slot),
    set,
    type: () => list.value,
    read: () => editor && { type: list.value, ...editor.read() },
    blame: (loc, ...fault) => (loc[0] === "type" ? own.blame(loc, ...fault) : (editor?.blame(loc, ...fault) ?? false)),
  };
}

// Rows that can be added and removed. `noun` names one, make(value) is its editor, and fresh(editors) a new one's value.
export function listEditor(noun, values, make, fresh) {
  const rows = element("ol.rows");
  const editors = [];
  const changed = () => rows.dispatchEvent(new Event("input", { bubbles: true }));
  const append = (value) => {
    const editor = make(value);
    const remove = button("×", null, { title: `Remove this ${noun}`, ariaLabel: `Remove this ${noun}` });
    const row = element("li", {}, editor.node, remove);
    remove.onclick = () => {
      editors.splice(editors.indexOf(editor), 1);
      row.remove();
      add.focus();
      changed();
    };
    editors.push(editor);
    rows.append(row);
    return row;
  };
  const add = button(`Add a ${noun}`, () => {
    append(fresh(editors)).querySelector("select").focus();
    changed();
  });
  values.forEach(append);
  return {
    node: element("div.list", { dataset: { noun } }, rows, add),
    editors,
    read: () => editors.map((editor) => editor.read()),
    blame: ([index, ...rest], ...fault) => editors[index]?.blame(rest, ...fault) ?? false,
  };
}

// The fields at fault, as [{ loc, detail, data }]. A row's error has no `errors`, but names its field in `data`.
export function faultsOf({ errors, data }) {
  if (errors?.length) return errors.map((fault) => ({ ...fault, data }));
  return data?.loc ? [{ loc: data.loc, detail: data.cause, data }] : [];
}
