// Building the page. Text only ever becomes text nodes, so no name can turn into markup.

const ICONS = {
  ok: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18zM8 12.3l2.8 2.7L16 9.5",
  warning: "M12 3.5 2.5 20h19zM12 10v4.5M12 17.2v.1",
  critical: "M8.3 3h7.4L21 8.3v7.4L15.7 21H8.3L3 15.7V8.3zM12 7.5V13M12 16.4v.1",
  info: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18zM12 11v5.5M12 7.6v.1",
  learning: "M7 3h10M7 21h10M8 3c0 6 8 5 8 18M16 3c0 6-8 5-8 18",
  night: "M20 14.5A8.5 8.5 0 0 1 9.5 4 8.5 8.5 0 1 0 20 14.5z",
  waiting: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18zM12 7v5l3.2 2",
};
const SVG = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);

/** An element. Children that are null, undefined, false or "" are left out. */
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter(Boolean));
  return node;
}

/** Replace a node's children only if they differ, which keeps focus and selected text. */
export function fill(node, ...children) {
  const fresh = [...element("div", {}, ...children).childNodes];
  const old = node.childNodes;
  if (fresh.length !== old.length) return node.replaceChildren(...fresh);
  fresh.forEach((child, index) => {
    if (child instanceof HTMLDetailsElement) child.open = old[index].open;
    if (!child.isEqualNode(old[index])) old[index].replaceWith(child);
  });
}

/** A level's symbol, so that colour is never the only sign. */
export function icon(level) {
  const svg = document.createElementNS(SVG, "svg");
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.setAttribute("class", "icon");
  svg.setAttribute("aria-hidden", "true");
  const path = svg.appendChild(document.createElementNS(SVG, "path"));
  path.setAttribute("d", ICONS[level] ?? ICONS.waiting);
  return svg;
}

/** A list of [label, value], without those that have no value. */
export function facts(pairs, className = "facts") {
  const rows = pairs
    .filter(([, value]) => value)
    .map(([label, value]) =>
      element("div", {}, element("dt", {}, label), element("dd", {}, value)),
    );
  return rows.length > 0 && element("dl", { class: className }, rows);
}

/** Advice, with each `command` in it set as code. */
export const withCode = (text) =>
  text.split("`").map((part, index) => (index % 2 ? element("code", {}, part) : part));

export const empty = (text) => element("p", { class: "empty" }, text);
