// Views describe the page with `h`, and `patch` changes only what differs from what is shown, so
// focus, selection and scroll outlive a refresh. A string can only ever become a text node.

const SVG = "http://www.w3.org/2000/svg";
const shown = new WeakMap();

/**
 * Describes an element: h("a.quiet", {href}, "text"). Among the attributes, `key` follows an element
 * that moves among its siblings, and `onclick` and the like are handlers. Children may be nested
 * arrays; null, undefined and false are left out.
 */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const { key, ...rest } = attributes ?? {};
  if (classes.length) rest.class = [...classes, rest.class ?? ""].join(" ").trim();
  return { tag, key, attributes: rest, children };
}

/** Makes the children of `parent` as described. */
export function patch(parent, description) {
  const wanted = [description].flat(Infinity).filter((child) => child != null && child !== false);
  const spares = new Map();
  for (const node of parent.childNodes) {
    const kind = node.nodeType === Node.TEXT_NODE ? "#text" : kindOf(shown.get(node) ?? {});
    if (!spares.has(kind)) spares.set(kind, []);
    spares.get(kind).push(node);
  }
  const nodes = wanted.map((child) => spares.get(kindOf(child))?.shift() ?? create(parent, child));
  // Removing first spares the survivors a move, which would cost them the focus.
  for (const node of [...spares.values()].flat()) node.remove();
  let next = parent.firstChild;
  nodes.forEach((node, index) => {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
    if (isText(wanted[index])) updateText(node, String(wanted[index]));
    else updateElement(node, wanted[index]);
  });
}

const isText = (child) => typeof child !== "object";
const kindOf = (child) => (isText(child) ? "#text" : `${child.tag} ${child.key ?? ""}`);

function create(parent, child) {
  if (isText(child)) return document.createTextNode("");
  const drawn = child.tag === "svg" || parent.namespaceURI === SVG;
  return drawn ? document.createElementNS(SVG, child.tag) : document.createElement(child.tag);
}

function updateText(node, text) {
  if (node.data === text) return;
  // Appending keeps a selection in a growing log; assigning would collapse it.
  if (text.startsWith(node.data)) node.appendData(text.slice(node.length));
  else node.data = text;
}

function updateElement(element, description) {
  // Comparing descriptions, not the element, leaves alone what the user changed, such as `open`.
  const before = shown.get(element)?.attributes ?? {};
  for (const name of Object.keys({ ...before, ...description.attributes })) {
    const value = description.attributes[name];
    if (value === before[name]) continue;
    if (name.startsWith("on")) element[name] = value ?? null;
    else if (value == null || value === false) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? "" : value);
  }
  shown.set(element, description);
  const following = "data-follow" in description.attributes && isAtEnd(element);
  patch(element, description.children);
  if (following) element.scrollTop = element.scrollHeight;
}

const isAtEnd = (element) => element.scrollHeight - element.scrollTop - element.clientHeight < 4;
