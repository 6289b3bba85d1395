// Ties the page together: who is signed in, which view is shown, and whether the server answers.
//
// A view is a module with `load(route, signal)`, which fetches its data, and `render(data, context)`,
// which returns its title and a description of its elements.

import * as api from "./api.js";
import { h, patch } from "./dom.js";
import * as job from "./job.js";
import * as overview from "./overview.js";
import { empty } from "./parts.js";
import { poll } from "./poll.js";
import * as providers from "./providers.js";
import { currentRoute, takeTicket } from "./routes.js";
import { signInForm } from "./sign-in.js";
import * as task from "./task.js";

const VIEWS = new Map([["", overview], ["jobs", job], ["tasks", task], ["providers", providers]]);
const [masthead, notices, main, dialog] = ["masthead", "notices", "view", "dialog"].map((id) => document.getElementById(id));
const refresh = poll(update);
let shownPath = null;
let signInProblem = null;

/** Fetches and shows the current view. Returns whether the server answered. */
async function update(signal) {
  if (!api.isSignedIn()) {
    showSignIn();
    return true;
  }
  const route = currentRoute();
  const view = VIEWS.get(route.section) ?? overview;
  try {
    const [grid, data] = await Promise.all([api.get("/overview", {}, signal), view.load(route, signal).catch(missing)]);
    if (signal.aborted) return false;
    showMasthead(grid, route);
    showNotice(null);
    show(route.path, data instanceof api.Refusal ? refused(data) : view.render(data, { grid, route, refresh }));
    return true;
  } catch (error) {
    if (signal.aborted) return false;
    if (error.status === 401) leave("Your sign-in has ended: it expired, its invite was revoked, or the server restarted.");
    else showNotice(`${error.message} What you see may be out of date. Trying again…`);
    if (!(error instanceof api.Away || error instanceof api.Refusal)) reportError(error);
    return false;
  }
}

function missing(error) {
  if (error.status === 400 || error.status === 404) return error;
  throw error;
}

const refused = ({ message }) => ({
  title: "Not found",
  content: h("section.card", {}, empty("Not found", message, " ", h("a", { href: "#/" }, "Back to the overview"))),
});

function show(path, { title, content }) {
  const arrived = path !== shownPath;
  if (arrived) patch(main, null);
  patch(main, content);
  document.title = `${title} · Frontier`;
  if (arrived && shownPath !== null) {
    dialog.close();
    scrollTo(0, 0);
    main.focus({ preventScroll: true });
  }
  if (arrived) main.querySelector("[autofocus]")?.focus();
  shownPath = path;
}

function showSignIn() {
  showMasthead(null);
  showNotice(null);
  show("sign in", { title: "Sign in", content: signInForm(signInProblem, (text) => enter(api.signIn(text))) });
}

function showMasthead(grid, route) {
  const tab = (href, label, current) => h("a", { href, "aria-current": current && "page" }, label);
  patch(masthead, [
    h("a.brand", { href: "#/", "aria-label": "Frontier" },
      h("img", { src: "/icon.svg", alt: "", width: 22, height: 22 }), h("span.optional", {}, "Frontier")),
    grid && h("nav", { "aria-label": "Sections" },
      tab("#/", "Overview", route.section === ""),
      tab("#/providers", "Providers", route.section === "providers")),
    grid && h("div.account", {},
      h("span.muted.clip.optional", {}, `${grid.owner} · ${grid.role}`),
      h("button.plain", { onclick: () => leave(null) }, "Sign out")),
  ]);
}

function showNotice(text) {
  patch(notices, text && h("p.amber", {}, text));
  main.classList.toggle("stale", text !== null);
}

async function enter(signingIn) {
  signInProblem = await signingIn.then(() => null, (error) => error.message);
  refresh();
}

function leave(why) {
  api.signOut();
  signInProblem = why;
  refresh();
}

function arrive() {
  const ticket = takeTicket();
  if (ticket === null) return refresh();
  // If the ticket is refused, carrying on as whoever was here before would mislead.
  api.signOut();
  enter(api.redeem(ticket));
}

addEventListener("hashchange", arrive);
arrive();
