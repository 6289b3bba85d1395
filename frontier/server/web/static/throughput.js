// The chart of tasks finished over time. Positions are percentages, so it fits any width.

import { h } from "./dom.js";
import { clock, count } from "./format.js";
import { card, swatch } from "./parts.js";

const BARS = 60;
const TICKS = 5;

/** The last 10 minutes in the server's steps, or as much as it has, if there is anything earlier. */
export function throughputCard({ start, step_seconds, completed, failed }) {
  const first = completed.findIndex((n, index) => n + failed[index] > 0);
  const stepsPerBar = first < 0 || first >= completed.length - BARS ? 1 : Math.ceil(completed.length / BARS);
  const seconds = stepsPerBar * step_seconds;
  // Bars begin at round times, so that they keep their heights as they move left.
  const slot = (index) => Math.floor((start + index * step_seconds) / seconds);
  const firstSlot = slot(completed.length - 1) - BARS + 1;
  const bars = Array.from({ length: BARS }, (_, index) => ({ time: (firstSlot + index) * seconds, completed: 0, failed: 0 }));
  completed.forEach((n, index) => {
    const bar = bars[slot(index) - firstSlot];
    if (!bar) return;
    bar.completed += n;
    bar.failed += failed[index];
  });
  const total = (state) => `${count(bars.reduce((sum, bar) => sum + bar[state], 0))} ${state}`;
  const period = `the last ${(BARS * seconds) / 60} minutes`;
  const legend = h("div.legend", {},
    h("span", {}, `Tasks per ${seconds === 60 ? "minute" : `${seconds} s`}`), swatch("green", total("completed")), swatch("red", total("failed")));
  return card("Throughput", legend,
    h("div.chart", {}, h("svg", { role: "img", "aria-label": `${total("completed")} and ${total("failed")} in ${period}` },
      plot(bars),
      first < 0 && h("text", { x: "50%", y: "28%", "text-anchor": "middle" }, "No task has finished lately"))));
}

function plot(bars) {
  const top = 2 * roundUp(Math.max(...bars.map((bar) => bar.completed + bar.failed)) / 2);
  const height = (n) => `${(100 * n) / top}%`;
  const x = (index) => `${(100 * index) / BARS}%`;
  const column = (index, tone, base, n) =>
    n > 0 && h("rect", { class: tone, x: x(index + 0.12), width: x(0.76), y: height(top - base - n), height: height(n) });
  return [
    [0, top / 2, top].map((n) => [
      h("line.rule", { x2: "100%", y1: height(top - n), y2: height(top - n) }),
      h("text", { x: -8, y: height(top - n), dy: 4, "text-anchor": "end" }, count(n)),
    ]),
    bars.map((bar, index) => h("g", { key: bar.time },
      h("title", {}, `${clock(bar.time)}: ${count(bar.completed)} completed, ${count(bar.failed)} failed`),
      column(index, "green", 0, bar.completed),
      column(index, "red", bar.completed, bar.failed),
      (bar.time / (bars[1].time - bars[0].time)) % (BARS / TICKS) === 0 && index < BARS - 1 &&
        h("text", { x: x(index), y: "100%", dy: 18, "text-anchor": "middle" }, clock(bar.time)))),
  ];
}

/** To the next of 1, 2, 3, 5, 10, 20 and so on. */
function roundUp(n) {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, n)));
  return power * [1, 2, 3, 5, 10].find((factor) => factor * power >= n);
}
