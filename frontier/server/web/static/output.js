// What one attempt printed, and the error that it ended with.

import { get } from "./api.js";
import { h } from "./dom.js";
import { count } from "./format.js";
import { card, listing } from "./parts.js";
import { taskLink } from "./routes.js";

// Laying out a whole MiB of text at every refresh would make the page stutter.
const MOST_CHARACTERS = 100_000;

let fetched = { version: null, text: "" };

/** Of the attempt asked for, or else of the latest with something to show. Null if there is none. */
export async function loadOutput(task, number, signal) {
  const attempt = task.attempts.find((each) => String(each.number) === number) ?? task.attempts.findLast(hasOutput);
  if (!attempt) return null;
  const version = `${task.id} ${attempt.number} ${attempt.output_bytes}`;
  if (version !== fetched.version) {
    const { logs } = await get(`/tasks/${task.id}/logs`, { attempt: attempt.number }, signal);
    fetched = { version, text: logs.map((log) => log.text).join("") };
  }
  return { attempt, text: fetched.text };
}

const hasOutput = (attempt) => attempt.output_bytes > 0 || attempt.error;

export function outputCard(task, { attempt, text }) {
  const tabs = h("nav.tabs", { "aria-label": "Attempts with output" },
    task.attempts.filter((each) => each === attempt || hasOutput(each)).map(({ number }) =>
      h("a", { key: number, href: taskLink(task.id, { attempt: number }), "aria-current": number === attempt.number && "true" }, `Attempt ${number}`)));
  const key = attempt.number;
  return card("Output", tabs, h("div.body", {},
    text ? listing("Log", text.slice(-MOST_CHARACTERS), { key, "data-follow": true }) : h("p.muted", {}, "This attempt has printed nothing."),
    text.length > MOST_CHARACTERS && h("p.muted", {}, `The last ${count(MOST_CHARACTERS)} characters. `,
      h("button.plain", { onclick: () => save(`${task.id}-attempt-${key}.log`, text) }, "Save the whole log")),
    attempt.error && attempt.error !== task.error && listing("The attempt's error", attempt.error, { class: "problem" })));
}

function save(download, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/plain" }));
  Object.assign(document.createElement("a"), { href, download }).click();
  URL.revokeObjectURL(href);
}
