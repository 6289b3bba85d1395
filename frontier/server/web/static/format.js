// Numbers and times, as people read them. Times are Unix seconds.

const whole = new Intl.NumberFormat(undefined, { maximumFractionDigits: 0 });
const exact = new Intl.NumberFormat(undefined, { maximumFractionDigits: 2 });
const small = new Intl.NumberFormat(undefined, { maximumSignificantDigits: 3 });
const clockFormat = new Intl.DateTimeFormat(undefined, { timeStyle: "short" });
const momentFormat = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });

export const count = (n) => whole.format(n);
export const amount = (n) => (Math.abs(n) < 1 ? small : exact).format(n);
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const clock = (time) => clockFormat.format(time * 1000);
export const moment = (time) => (isNaN(new Date(time * 1000)) ? String(time) : momentFormat.format(time * 1000));
export const words = (name) => name.replaceAll("_", " ");
export const memory = (mb) => (mb < 1024 ? `${count(mb)} MB` : `${small.format(mb / 1024)} GB`);

/** Rounded down, so that 100% means done. */
export const percent = (part, total) => `${total > 0 ? Math.floor(Math.min(100, (100 * part) / total)) : 0}%`;

const UNITS = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1]];

/** In at most `parts` units: "4.2 s", "3 min 5 s", "2 d". */
export function duration(seconds, parts = 2) {
  if (seconds < 10) return `${exact.format(Math.round(Math.max(0, seconds) * 10) / 10)} s`;
  const first = UNITS.findIndex(([, size]) => seconds >= size);
  const pieces = [];
  for (const [unit, size] of UNITS.slice(first, first + parts)) {
    if (seconds >= size) pieces.push(`${count(Math.floor(seconds / size))} ${unit}`);
    seconds %= size;
  }
  return pieces.join(" ");
}

export const ago = (time, now) => (now - time < 60 ? "just now" : `${duration(now - time, 1)} ago`);
