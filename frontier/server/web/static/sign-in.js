// The form for those who came without a ticket.

import { h } from "./dom.js";

export function signInForm(problem, submit) {
  function onsubmit(event) {
    event.preventDefault();
    submit(new FormData(event.target).get("invite"));
  }

  return h("form.card.sign-in", { onsubmit },
    h("h1", {}, "Sign in to this grid"),
    h("p.muted", {}, "Run ", h("code", {}, "frontier dashboard"), " to be signed in, or paste a client's or an admin's invite. This tab forgets it when it closes."),
    h("label", {}, "Invite or token",
      h("input", { name: "invite", type: "password", placeholder: "frontier://…", autocomplete: "off", required: true, autofocus: true })),
    problem && h("p.problem", { role: "alert" }, problem),
    h("button.solid", { type: "submit" }, "Sign in"));
}
