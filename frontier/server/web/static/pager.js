// Links between the pages of a list.

import { h } from "./dom.js";

export const PAGE_SIZE = 50;

// The API's cursors only lead forwards, so the way back is remembered.
const earlier = new Map();

/** `linkTo(cursor)` is the address of a page. */
export function pager(cursor, next, linkTo) {
  if (!cursor && !next) return null;
  const here = linkTo(cursor);
  if (next) earlier.set(linkTo(next), here);
  // A disabled link leads here, since one without an address would lose the focus.
  const link = (label, href) => h("a.button", { href: href || here, "aria-disabled": !href && "true" }, label);
  return h("nav.actions", { "aria-label": "Pages" },
    link("First", cursor && linkTo(null)),
    link("Previous", cursor && earlier.get(here)),
    link("Next", next && linkTo(next)));
}
