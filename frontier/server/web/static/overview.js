// The grid at a glance, and its jobs.

import { get, queryString } from "./api.js";
import { h } from "./dom.js";
import { ago, count, moment } from "./format.js";
import { PAGE_SIZE, pager } from "./pager.js";
import { badge, card, clipped, empty, figures, heading, table } from "./parts.js";
import { jobProgress } from "./progress.js";
import { jobLink } from "./routes.js";
import { jobState } from "./states.js";
import { throughputCard } from "./throughput.js";

export const load = ({ query }, signal) => get("/jobs", { limit: PAGE_SIZE, cursor: query.cursor }, signal);

export function render({ jobs, next }, { grid, route }) {
  const { tasks, providers, slots } = grid;
  const pages = pager(route.query.cursor, next, (cursor) => `#/${queryString({ cursor })}`);
  const content = [
    heading({ title: "Overview" }),
    figures([
      ["Queued", count(tasks.queued)],
      ["Active", count(tasks.active)],
      ["Completed", count(tasks.completed)],
      ["Failed", count(tasks.failed)],
      ["Providers", count(providers.connected), "connected"],
      ["Busy slots", count(slots.busy), `of ${count(slots.total)}`],
    ]),
    throughputCard(grid.throughput),
    card("Jobs", pages, jobs.length
      ? jobTable(jobs, grid)
      : empty("No jobs", "Work sent with ", h("code", {}, "frontier submit"), " or the SDK appears here at once.")),
  ];
  return { title: "Overview", content };
}

const jobTable = (jobs, { role, now }) => table([
  { title: "Job", cell: (job) => [h("a.clip", { href: jobLink(job.id), title: job.name }, job.name || job.id), clipped(job.task_class, "small")] },
  role === "admin" && { title: "Owner", kind: "optional", cell: (job) => clipped(job.owner) },
  { title: "State", cell: (job) => badge(jobState(job)) },
  { title: "Progress", kind: "wide", cell: jobProgress },
  {
    title: "Completed",
    kind: "number optional",
    cell: ({ id, tasks }) => [
      `${count(tasks.completed)} of ${count(tasks.total)}`,
      tasks.failed > 0 && h("small", {}, h("a.problem", { href: jobLink(id, { state: "failed" }) }, `${count(tasks.failed)} failed`)),
    ],
  },
  { title: "Submitted", kind: "number optional", cell: (job) => h("span.muted", { title: moment(job.created_at) }, ago(job.created_at, now)) },
], jobs);
