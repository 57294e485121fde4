// Builds elements. Strings only ever become text nodes, so no name can turn into markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value == null || value === false) continue;
    // A handler that happened to return false would swallow the key or the click.
    if (name.startsWith("on")) node[name] = (event) => void value(event);
    else node.setAttribute(name, value === true ? "" : value);
  }
  for (const child of present(children)) node.append(child);
  return node;
}

const present = (children) =>
  children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const classes = (...names) => names.filter(Boolean).join(" ");

const keyOf = (node) => node.dataset?.key;

/**
 * Makes `parent` hold `children` by changing only what differs, so focus and selection last. An
 * element with a `data-key` keeps its node wherever it moves, and never takes over another's.
 */
export function render(parent, ...children) {
  const [existing, focused] = [[...parent.childNodes], document.activeElement];
  const alike = new Map();
  for (const node of [...existing].reverse()) {
    if (!alike.has(keyOf(node))) alike.set(keyOf(node), []);
    alike.get(keyOf(node)).push(node);
  }
  const nodes = present(children).map((child) => {
    const node = child instanceof Node ? child : document.createTextNode(child);
    const old = alike.get(keyOf(node))?.pop();
    return old?.nodeName === node.nodeName ? update(old, node) : node;
  });
  const kept = new Set(nodes);
  for (const node of existing) if (!kept.has(node)) node.remove();
  let place = parent.firstChild;
  for (const node of nodes) {
    if (node === place) place = node.nextSibling;
    else parent.insertBefore(node, place);
  }
  if (focused !== document.activeElement) focused?.focus({ preventScroll: true });
}

function update(old, node) {
  if (node.nodeType === Node.TEXT_NODE) {
    if (old.data !== node.data) old.data = node.data;
  } else {
    for (const name of old.getAttributeNames()) {
      if (!node.hasAttribute(name)) old.removeAttribute(name);
    }
    for (const { name, value } of node.attributes) {
      if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    }
    old.onclick = node.onclick;
    render(old, [...node.childNodes]);
  }
  return old;
}
