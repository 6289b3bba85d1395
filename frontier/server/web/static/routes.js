// Where the user is. All of it is in the address's fragment, so a view can be bookmarked.

import { queryString } from "./api.js";

export const jobLink = (id, query) => `#/jobs/${encodeURIComponent(id)}${queryString(query)}`;
export const taskLink = (id, query) => `#/tasks/${encodeURIComponent(id)}${queryString(query)}`;

/** "#/jobs/ID?state=failed" has the section "jobs", that ID, and the query {state: "failed"}. */
export function currentRoute() {
  const [, path, search] = /^#?\/?([^?]*)(.*)$/.exec(location.hash);
  const [section, id = ""] = path.split("/");
  return { path, section, id: encodeURIComponent(id), query: Object.fromEntries(new URLSearchParams(search)) };
}

/** The sign-in ticket in the address, if there is one. It is wiped from there and from the history. */
export function takeTicket() {
  const ticket = new URLSearchParams(location.hash.slice(1)).get("ticket");
  if (ticket !== null) history.replaceState(null, "", location.pathname);
  return ticket;
}
