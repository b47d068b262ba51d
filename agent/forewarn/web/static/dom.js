// Builds and updates the page. All text goes in as text nodes, never as markup.

function dressed(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter(Boolean));
  return node;
}

export const element = (tag, attributes, ...children) =>
  dressed(document.createElement(tag), attributes, children);

export const shape = (tag, attributes, ...children) =>
  dressed(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Changes only what differs, so that a button is not swapped under a finger or out of focus.
// One with another `data-key` means something else, and is replaced: a tap begun on it is void.
export function fill(parent, children) {
  const wanted = children.filter(Boolean);
  wanted.forEach((fresh, n) => {
    const old = parent.childNodes[n];
    if (!old) parent.append(fresh);
    else if (old.isEqualNode(fresh)) return;
    else if (!old.dataset || old.nodeName !== fresh.nodeName || old.dataset.key !== fresh.dataset.key) {
      old.replaceWith(fresh);
    } else {
      for (const { name } of [...old.attributes]) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
      fill(old, [...fresh.childNodes]);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}
