// Builds elements. Strings only ever become text nodes, so no name can turn into markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value == null || value === false) continue;
    if (name.startsWith("on")) node[name] = value;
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

/** Makes `parent` hold `children` by changing only what differs, so focus and selection last. */
export function render(parent, ...children) {
  const wanted = present(children).map((child) =>
    child instanceof Node ? child : document.createTextNode(child),
  );
  const existing = [...parent.childNodes];
  wanted.forEach((node, index) => {
    if (index < existing.length) update(existing[index], node);
    else parent.append(node);
  });
  for (const node of existing.slice(wanted.length)) node.remove();
}

function update(old, node) {
  // A button that now stands for something else must not inherit the focus.
  if (old.nodeName !== node.nodeName || old.dataset?.key !== node.dataset?.key) {
    old.replaceWith(node);
  } else if (node.nodeType === Node.TEXT_NODE) {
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
}
