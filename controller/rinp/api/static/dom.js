// Builds and updates elements. Strings only ever become text nodes or attribute values, never markup.

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

const present = (children) => [children].flat(Infinity).filter((child) => child !== false && child != null);

export const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Gives `parent` these children by changing what differs, so that focus, hover and scrolling survive a refresh. */
export function update(parent, ...children) {
  const wanted = parent.cloneNode(false);
  wanted.append(...present(children));
  merge(parent, wanted);
}

function merge(node, wanted) {
  const [old, fresh] = [[...node.childNodes], [...wanted.childNodes]];
  old.slice(fresh.length).forEach((child) => child.remove());
  fresh.forEach((child, index) => {
    const current = old[index];
    if (!current) node.append(child);
    else if (current.isEqualNode(child)) return;
    else if (current.nodeName !== child.nodeName || child.nodeType === Node.TEXT_NODE) current.replaceWith(child);
    else {
      for (const name of current.getAttributeNames()) if (!child.hasAttribute(name)) current.removeAttribute(name);
      for (const { name, value } of child.attributes) current.setAttribute(name, value);
      merge(current, child);
    }
  });
}
