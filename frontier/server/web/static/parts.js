// The parts that views share.

import { h } from "./dom.js";

export const badge = ({ label, tone }) => h("span.badge", { class: tone }, label);
export const empty = (title, ...hint) => h("p.empty", {}, h("strong", {}, title), hint);
export const swatch = (tone, label) => h("span", {}, h("i.swatch", { class: tone }), label);

/** Users' text, cut to one line. */
export const clipped = (text, tag = "span") => h(`${tag}.clip`, { title: text }, text);

/** Text that scrolls, and so has to be reachable from the keyboard. */
export const listing = (label, text, attributes) => h("pre", { tabindex: 0, role: "group", "aria-label": label, ...attributes }, text);

export const card = (title, aside, ...content) =>
  h("section.card", { key: title, "aria-label": title }, h("header", {}, h("h2", {}, title), aside), content);

export const heading = ({ crumbs, title, state, detail, actions }) =>
  h("div.heading", {},
    h("div", {},
      crumbs && h("nav.crumbs", { "aria-label": "Breadcrumbs" }, crumbs.map(([href, text]) => [h("a.clip", { href }, text), "/"])),
      h("div.title", {}, h("h1", {}, title), state && badge(state)),
      detail && h("p.muted", {}, detail.filter(Boolean).map((text, index) => [index > 0 && " · ", h("bdi", {}, text)]))),
    h("div.actions", {}, actions));

/** Large numbers in a row, from [label, value, remark]. */
export const figures = (entries) =>
  h("dl.card.figures", {}, entries.map(([label, value, remark]) =>
    h("div", {}, h("dt", {}, label), h("dd", {}, value, remark && h("small", {}, ` ${remark}`)))));

export const facts = (entries) =>
  h("div.body", {}, h("dl.facts", {}, entries.map(([name, value]) => [h("dt", { key: name }, name), h("dd", { key: name }, value)])));

/** A column is {title, cell(row), kind}, where `kind` is its CSS classes. False ones are left out. */
export function table(columns, rows, keyOf = (row) => row.id) {
  const present = columns.filter(Boolean);
  return h("div.scroller", {}, h("table", {},
    h("thead", {}, h("tr", {}, present.map(({ title, kind }) => h("th", { scope: "col", class: kind }, title)))),
    h("tbody", {}, rows.map((row) =>
      h("tr", { key: keyOf(row) }, present.map(({ cell, kind }) => h("td", { class: kind }, cell(row))))))));
}
