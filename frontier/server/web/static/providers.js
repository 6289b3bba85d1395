// The connected providers, and their owners' records.

import { get, post, queryString } from "./api.js";
import { confirmThen } from "./dialog.js";
import { h } from "./dom.js";
import { amount, count, duration, memory, plural } from "./format.js";
import { PAGE_SIZE, pager } from "./pager.js";
import { badge, card, clipped, empty, figures, heading, table } from "./parts.js";
import { PROVIDER_STATES } from "./states.js";

export const load = (_, signal) => get("/providers", {}, signal);

export function render({ providers }, { grid, route, refresh }) {
  const first = Math.max(0, parseInt(route.query.from) || 0);
  const end = first + PAGE_SIZE;
  const page = providers.toSorted((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true })).slice(first, end);
  const pages = pager(first || null, end < providers.length ? end : null, (from) => `#/providers${queryString({ from })}`);
  const content = [
    heading({ title: "Providers" }),
    figures(Object.entries(PROVIDER_STATES).map(([state, { label }]) => [label, count(grid.providers[state])])),
    card("Connected", pages, page.length
      ? providerTable(page, grid.role === "admin", refresh)
      : empty("No providers", "A machine joins with ", h("code", {}, "frontier provider"), " and a provider's invite.")),
  ];
  return { title: "Providers", content };
}

const providerTable = (providers, admin, refresh) => table([
  { title: "Provider", cell: ({ name, owner }) => [clipped(name, "b"), clipped(owner, "small")] },
  {
    title: "State",
    cell: ({ state, resting, standing }) => [
      badge(PROVIDER_STATES[state]),
      resting && clipped(resting, "small"),
      standing && [h("small.narrow", {}, trust(standing)), h("small.narrow", {}, `Credit: ${duration(standing.credit_seconds)}`)],
    ],
  },
  { title: "Busy slots", kind: "number optional", cell: ({ running, slots }) => `${count(running)} of ${count(slots)}` },
  {
    title: "Offers",
    kind: "optional",
    cell: ({ memory_mb, runtimes, tags }) => [clipped([memory(memory_mb), ...runtimes].join(" · ")), tags.length > 0 && clipped(tags.join(", "), "small")],
  },
  admin && { title: "Owner's standing", kind: "optional", cell: ({ standing }) => standing && record(standing) },
  admin && { title: "Owner's credit", kind: "number optional", cell: ({ standing }) => duration(standing?.credit_seconds ?? 0) },
  admin && { title: "Action", kind: "number", cell: (each) => h("button", { onclick: () => steer(each, refresh) }, each.drained ? "Undrain" : "Drain") },
], providers);

const trust = ({ trusted, quarantined }) => (quarantined ? "Quarantined" : trusted ? "Trusted" : "Not yet trusted");

function record(standing) {
  const { confirmed, outvoted, strikes } = standing;
  const tally = [`${count(confirmed)} confirmed`, outvoted > 0 && `${count(outvoted)} outvoted`, strikes > 0 && `strikes: ${amount(strikes)}`];
  return [trust(standing), h("small", {}, tally.filter(Boolean).join(" · "))];
}

function steer({ id, name, drained, running }, refresh) {
  const verb = drained ? "Undrain" : "Drain";
  const moved = running > 0 ? `Its ${plural(running, "task")} will resume elsewhere. ` : "";
  const detail = drained ? "It will be given tasks again." : `${moved}It gets no more work until it is undrained.`;
  confirmThen({ question: `${verb} “${name}”?`, detail, verb },
    () => post(`/providers/${encodeURIComponent(id)}/${verb.toLowerCase()}`).then(refresh));
}
