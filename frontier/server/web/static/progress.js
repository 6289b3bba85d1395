// Progress bars. They are SVG because the server's security policy forbids a width in a style.

import { h } from "./dom.js";
import { amount, percent } from "./format.js";
import { TASK_STATES } from "./states.js";

/** From [tone, share of the whole], left to right. */
function bar(segments) {
  const done = segments.reduce((sum, [, share]) => sum + share, 0);
  const text = percent(done + 1e-9, 1);
  let start = 0;
  const rectangles = segments.map(([tone, share]) => {
    const x = `${100 * start}%`;
    start += share;
    return h("rect", { class: tone, x, width: `${100 * share}%`, height: "100%" });
  });
  return h("div.progress", { role: "progressbar", "aria-label": "Progress", "aria-valuenow": parseInt(text) },
    h("svg", {}, rectangles), h("span", {}, text));
}

export function jobProgress({ tasks, progress }) {
  const ended = ["completed", "failed", "canceled"].map((state) => [TASK_STATES[state].tone, tasks[state] / (tasks.total || 1)]);
  const underWay = ended.reduce((rest, [, share]) => rest - share, progress);
  return bar([...ended, ["blue", Math.max(0, underWay)]]);
}

export function taskProgress({ state, progress, total }) {
  if (state === "completed") return bar([["green", 1]]);
  if (!(total > 0) && progress) return h("span.muted", {}, `${amount(progress)} so far`);
  return bar([[TASK_STATES[state].tone, total > 0 ? Math.min(1, Math.max(0, progress / total)) : 0]]);
}
