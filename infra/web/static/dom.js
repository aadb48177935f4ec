// Builds elements from data. Text only ever becomes text nodes, so no name can be read as markup.

const SVG = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) => fill(document.createElementNS(SVG, tag), attributes, children);

const present = (value) => value !== null && value !== undefined && value !== false;

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (present(value)) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter(present));
  return element;
}

/** Gives `parent` these children, changing only what differs, so that focus, clicks and selected text survive. */
export function show(parent, ...children) {
  patch(parent, html("div", {}, children));
}

function patch(parent, model) {
  const wanted = [...model.childNodes];
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.isEqualNode(node)) return;
    else if (old.nodeName !== node.nodeName || node.nodeType === Node.TEXT_NODE) old.replaceWith(node);
    else {
      for (const { name } of [...old.attributes]) if (!node.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of node.attributes) old.setAttribute(name, value);
      patch(old, node);
    }
  });
}

export const cell = (...children) => html("td", {}, children);
export const numberCell = (...children) => html("td", { class: "number" }, children);
export const line = (text, kind = "") => html("div", { class: `line ${kind}`, title: text }, text);
export const emptyRow = (...children) => html("tr", {}, html("td", { colspan: 4, class: "empty" }, children));
export const fact = (name, value) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
export const items = (texts) => texts.map((text) => html("li", {}, text));
export const badge = (kind, text) => html("span", { class: `badge ${kind}` }, text);

export const doubtMark = (problems) =>
  problems.length > 0 && html("span", { class: "doubt", title: problems.join("\n") }, "doubtful");
