// Asks before an action, and shows the server's refusal in the same place.

import { h, patch } from "./dom.js";

const dialog = document.getElementById("dialog");

/** Runs `act(formData)` if the user agrees. The dialog stays open if that fails. */
export function confirmThen({ question, detail, verb, fields, danger = false }, act) {
  function show({ busy = false, error = null } = {}) {
    const submit = { type: "submit", class: danger ? "danger solid" : "solid", "aria-disabled": String(busy) };
    patch(dialog, h("form", { onsubmit: (event) => agree(event, busy) },
      h("h2", { id: "question" }, question),
      h("p.muted", {}, detail),
      fields,
      error && h("p.problem", { role: "alert" }, error),
      h("div.actions", {},
        h("button", { type: "button", onclick: () => dialog.close() }, "Go back"),
        h("button", submit, verb))));
  }

  async function agree(event, busy) {
    event.preventDefault();
    if (busy) return;
    const form = event.target;
    const answers = new FormData(form);
    show({ busy: true });
    // The form is gone if another question has been asked in the meantime.
    try {
      await act(answers);
      if (form.isConnected) dialog.close();
    } catch (error) {
      if (form.isConnected) show({ error: error.message });
    }
  }

  patch(dialog, null);
  show();
  dialog.showModal();
}
