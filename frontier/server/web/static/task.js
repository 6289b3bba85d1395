// One task: where it has run, what it printed, and how it ended.

import { get, post } from "./api.js";
import { confirmThen } from "./dialog.js";
import { h } from "./dom.js";
import { amount, count, duration, moment, plural, words } from "./format.js";
import { loadOutput, outputCard } from "./output.js";
import { badge, card, clipped, heading, listing, table } from "./parts.js";
import { taskProgress } from "./progress.js";
import { jobLink, taskLink } from "./routes.js";
import { TASK_STATES, attemptState, isUnfinished } from "./states.js";
import { timelineCard } from "./timeline.js";

export async function load({ id, query }, signal) {
  const task = await get(`/tasks/${id}`, {}, signal);
  const [output, { providers }] = await Promise.all([
    loadOutput(task, query.attempt, signal),
    task.state === "active" ? get("/providers", {}, signal) : { providers: [] },
  ]);
  return { task, output, providers };
}

export function render({ task, output, providers }, { refresh }) {
  const job = task.job_name || task.job;
  const content = [
    heading({
      crumbs: [["#/", "Jobs"], [jobLink(task.job), job]],
      title: `Task ${task.index}`,
      state: TASK_STATES[task.state],
      detail: [task.task_class, task.owner, task.id, task.state !== "completed" && task.total > 0 && `${amount(task.progress)} of ${amount(task.total)}`],
      actions: [
        task.state === "active" && h("button", { key: "migrate", onclick: () => migrate(task, providers, refresh) }, "Migrate"),
        isUnfinished(task) && h("button.danger", { key: "cancel", onclick: () => cancel(task, refresh) }, "Cancel task"),
      ],
    }),
    isUnfinished(task) && h("div.card", { key: "progress" }, h("div.body", {}, taskProgress(task))),
    task.waiting_for && h("p.callout.amber", {}, h("b", {}, "Waiting for "), task.waiting_for),
    task.reason && card("Error", badge({ label: words(task.reason), tone: "red" }), task.error && h("div.body", {}, listing("Error", task.error))),
    timelineCard(task),
    task.attempts.length > 0 && card("Attempts", omitted(task), attemptTable(task)),
    output && outputCard(task, output),
    h("div.columns", {}, values("Parameters", task.parameters), values(task.state === "completed" ? "Results" : "Interim results", task.results)),
  ];
  return { title: `Task ${task.index} of ${job}`, content };
}

const omitted = ({ attempts_omitted: n }) => n > 0 && h("span.muted", {}, `Without ${plural(n, "earlier attempt")}`);

const attemptTable = ({ id, attempts, now }) => table([
  { title: "Attempt", cell: (each) => h("a", { href: taskLink(id, { attempt: each.number }), title: "Show its output" }, `Attempt ${each.number}`) },
  { title: "Replica", kind: "optional", cell: (each) => [each.replica, each.backup && h("span.muted", {}, " backup")] },
  { title: "Provider", cell: (each) => clipped(each.provider) },
  { title: "Owner", kind: "optional", cell: (each) => clipped(each.owner) },
  { title: "Outcome", cell: (each) => [badge(attemptState(each)), each.stop_reason && h("span.muted.optional", {}, ` ${words(each.stop_reason)}`)] },
  { title: "From progress", kind: "number optional", cell: (each) => amount(each.start_progress) },
  { title: "Ran for", kind: "number optional", cell: (each) => h("span", { title: `From ${moment(each.started_at)}` }, duration((each.ended_at ?? now) - each.started_at)) },
  { title: "CPU", kind: "number optional", cell: (each) => duration(each.cpu_seconds) },
], attempts, (each) => each.number);

function values(title, payload) {
  if (!payload) return null;
  const body = "value" in payload
    ? listing(title, JSON.stringify(payload.value, null, 2))
    : h("p.muted", {}, `${count(payload.bytes)} bytes, not shown: ${payload.omitted}`);
  return card(title, null, h("div.body", {}, body));
}

function cancel(task, refresh) {
  confirmThen({
    question: `Cancel task ${task.index}?`,
    detail: "It ends at once, on every provider, and cannot be resumed.",
    verb: "Cancel task",
    danger: true,
  }, () => post(`/tasks/${task.id}/cancel`).then(refresh));
}

function migrate(task, providers, refresh) {
  const others = providers.filter(({ name, state }) => (state === "idle" || state === "working") && !task.providers.includes(name));
  confirmThen({
    question: `Migrate task ${task.index}?`,
    detail: "It stops, and resumes from its last checkpoint. If no other provider can take it, it resumes where it was.",
    verb: "Migrate",
    fields: h("label", {}, "Destination", h("select", { name: "to" },
      h("option", { value: "" }, "Any other provider"),
      others.map(({ id, name, owner }) => h("option", { value: id }, `${name} (${owner})`)))),
  }, (form) => post(`/tasks/${task.id}/migrate`, form.get("to") ? { to: form.get("to") } : undefined).then(refresh));
}
