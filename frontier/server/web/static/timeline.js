// A task's story in one picture: a group of lanes for each replica, a lane for each provider that
// held it, a bar for each attempt, a tick for each checkpoint and a line for each migration.

import { h } from "./dom.js";
import { amount, duration, moment, plural } from "./format.js";
import { card, clipped, empty, swatch } from "./parts.js";
import { attemptState } from "./states.js";

const LANE = 28; // As tall as `.lanes > *` in graphics.css.
const BAR = 16;
const TICK_SECONDS = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400];

export function timelineCard({ attempts, now }) {
  if (!attempts.length) return card("Timeline", null, empty("No attempts", "No provider has started this task."));
  const start = Math.min(...attempts.map((attempt) => attempt.started_at));
  const span = Math.max(0.1, ...attempts.map((attempt) => (attempt.ended_at ?? now) - start));
  const scale = { now, ticks: ticks(span).map((seconds) => start + seconds), at: (time) => Math.min(100, Math.max(0, (100 * (time - start)) / span)) };
  const replicas = [...Map.groupBy(attempts, (attempt) => attempt.replica)].sort(([a], [b]) => a - b);
  const states = new Map(attempts.map(attemptState).map(({ label, tone }) => [label, tone]));
  const legend = h("div.legend", {}, [...states].map(([label, tone]) => swatch(tone, label)), swatch("tick", "Checkpoint"), swatch("move", "Migration"));
  return card("Timeline", legend, h("div.timeline", {},
    replicas.map(([number, own]) => replica(number, own, scale)),
    h("div.replica", { key: "axis" }, h("span"), h("svg.axis", { height: 18, "aria-hidden": "true" },
      scale.ticks.map((time) => h("text", { x: `${scale.at(time)}%`, y: 16, "text-anchor": "middle" }, duration(Math.round((time - start) * 10) / 10)))))));
}

function ticks(span) {
  const step = TICK_SECONDS.find((seconds) => span / seconds < 6) ?? 86400 * Math.ceil(span / 86400 / 5);
  return Array.from({ length: Math.floor(span / step) + 1 }, (_, index) => index * step);
}

function replica(number, attempts, scale) {
  const lanes = [...new Set(attempts.map((attempt) => attempt.provider))];
  const middle = (attempt) => (lanes.indexOf(attempt.provider) + 0.5) * LANE;
  const moves = migrations(attempts);
  const summary = `Replica ${number}: ${plural(attempts.length, "attempt")}, ${plural(moves.length, "migration")}`;
  return h("div.replica", { key: number },
    h("div.names", {}, h("h3", {}, `Replica ${number}`), h("div.lanes", {}, lanes.map((name) => clipped(name)))),
    h("svg", { height: lanes.length * LANE, role: "img", "aria-label": summary },
      scale.ticks.map((time) => h("line.rule", { x1: `${scale.at(time)}%`, x2: `${scale.at(time)}%`, y1: -8, y2: lanes.length * LANE + 8 })),
      attempts.map((attempt) => bar(attempt, middle(attempt), scale)),
      moves.map(([from, to]) => {
        const [x1, x2] = [from.ended_at, to.started_at].map((time) => `${scale.at(time)}%`);
        return h("g.migration", { key: `to ${to.number}` },
          h("title", {}, `Moved from ${from.provider} to ${to.provider} at progress ${amount(to.start_progress)}`),
          h("line", { x1, x2, y1: middle(from), y2: middle(to) }),
          h("circle", { cx: x2, cy: middle(to), r: 3 }));
      })));
}

/** Pairs of attempts where the second took over on another provider. A backup runs beside, not after. */
function migrations(attempts) {
  return attempts.flatMap((to, index) => {
    const ended = attempts.slice(0, index).filter((other) => other.ended_at !== null && other.ended_at <= to.started_at);
    const from = ended.sort((a, b) => a.ended_at - b.ended_at).at(-1);
    return from && !to.backup && from.provider !== to.provider ? [[from, to]] : [];
  });
}

function bar(attempt, middle, { at, now }) {
  const { label, tone } = attemptState(attempt);
  const end = attempt.ended_at ?? now;
  const x = at(attempt.started_at);
  // Checkpoints too close together to tell apart share a tick.
  const marks = new Map(attempt.checkpoints.map((checkpoint) => [Math.round(at(checkpoint.at) * 2), checkpoint]));
  return h("g.attempt", { key: attempt.number, class: tone },
    h("rect", { x: `${x}%`, width: `${Math.max(0.3, at(end) - x)}%`, y: middle - BAR / 2, height: BAR, rx: 3 },
      h("title", {}, `Attempt ${attempt.number} on ${attempt.provider}: ${label}, ${duration(end - attempt.started_at)}`)),
    [...marks.values()].map(({ at: time, progress }) =>
      h("line.checkpoint", { x1: `${at(time)}%`, x2: `${at(time)}%`, y1: middle - 4, y2: middle + 4 },
        h("title", {}, `Checkpoint at progress ${amount(progress)}, ${moment(time)}`))));
}
