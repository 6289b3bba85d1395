// One job, and its tasks a page at a time.

import { get, post } from "./api.js";
import { confirmThen } from "./dialog.js";
import { h } from "./dom.js";
import { amount, count, moment, plural, words } from "./format.js";
import { PAGE_SIZE, pager } from "./pager.js";
import { badge, card, clipped, empty, facts, heading, table } from "./parts.js";
import { jobProgress, taskProgress } from "./progress.js";
import { jobLink, taskLink } from "./routes.js";
import { TASK_STATES, jobState } from "./states.js";

const MOST_COUNTERS = 200;

export async function load({ id, query: { state, cursor } }, signal) {
  const [job, page] = await Promise.all([
    get(`/jobs/${id}`, {}, signal),
    get("/tasks", { job: id, state, cursor, limit: PAGE_SIZE }, signal),
  ]);
  return { job, ...page };
}

export function render({ job, tasks, next }, { route, refresh }) {
  const { state, cursor } = route.query;
  const title = job.name || job.id;
  const unfinished = job.tasks.queued + job.tasks.active;
  const cancel = () => confirmThen({
    question: `Cancel “${title}”?`,
    detail: `This ends ${plural(unfinished, "unfinished task")} for good. Finished tasks keep their results.`,
    verb: "Cancel job",
    danger: true,
  }, () => post(`/jobs/${job.id}/cancel`).then(refresh));
  const pages = pager(cursor, next, (cursor) => jobLink(job.id, { state, cursor }));
  const content = [
    heading({
      crumbs: [["#/", "Jobs"]],
      title,
      state: jobState(job),
      detail: [job.task_class, job.owner, job.id, `submitted ${moment(job.created_at)}`],
      actions: unfinished > 0 && h("button.danger", { onclick: cancel }, "Cancel job"),
    }),
    h("div.card", {}, h("div.body", {}, jobProgress(job))),
    h("section.card", { "aria-label": "Tasks" },
      h("header", {}, filters(job, state), h("div.actions", {}, (pages || job.tasks.total > PAGE_SIZE) && jump(job), pages)),
      tasks.length ? taskTable(tasks) : empty(cursor ? "No more tasks" : "No tasks", state && !cursor && "None of this job's tasks is in that state.")),
    h("div.columns", {}, counters(job.counters), settings("Attributes", job.attributes), settings("Options", options(job))),
  ];
  return { title, content };
}

function filters({ id, tasks }, chosen) {
  const tab = (state, label) =>
    h("a", { href: jobLink(id, { state }), "aria-current": state === chosen && "true" }, `${label} `, h("b", {}, count(tasks[state ?? "total"])));
  return h("nav.tabs", { "aria-label": "States" }, tab(undefined, "All"), Object.entries(TASK_STATES).map(([state, { label }]) => tab(state, label)));
}

function jump({ id }) {
  function onsubmit(event) {
    event.preventDefault();
    location.hash = taskLink(`${id}-${event.target.elements.index.valueAsNumber}`);
  }

  return h("form.jump", { onsubmit },
    h("input", { name: "index", type: "number", min: 0, required: true, placeholder: "Go to task", "aria-label": "Go to task" }));
}

const taskTable = (tasks) => table([
  { title: "Task", cell: (task) => h("a", { href: taskLink(task.id) }, `Task ${task.index}`) },
  { title: "State", cell: (task) => badge(TASK_STATES[task.state]) },
  { title: "Progress", kind: "wide", cell: taskProgress },
  { title: "Provider or error", kind: "wide optional", cell: (task) => clipped(task.reason ? cause(task) : task.providers.join(", ")) },
], tasks);

/** A traceback's last line says most. */
const cause = ({ error, reason }) => error?.trim().split("\n").at(-1) || words(reason);

function counters(sums) {
  const all = Object.entries(sums);
  const shown = all.slice(0, MOST_COUNTERS).map(([name, sum]) => [name, typeof sum === "number" ? amount(sum) : String(sum)]);
  const rest = shown.length < all.length && h("span.muted", {}, `The first ${count(shown.length)} of ${count(all.length)}`);
  return all.length > 0 && card("Counters", rest, facts(shown));
}

/** Without those that the page shows elsewhere. */
function options({ options: { name, attributes, ...rest } }) {
  const time = (value) => value && moment(value);
  return { ...rest, quorum: rest.quorum || "adaptive", start_after: time(rest.start_after), end_before: time(rest.end_before) };
}

function settings(title, values) {
  const texts = Object.entries(values).map(([name, value]) => [name, typeof value === "string" ? value : JSON.stringify(value)]);
  const set = texts.filter(([, text]) => !["", "null", "[]", "{}"].includes(text));
  return set.length > 0 && card(title, null, facts(set));
}
