// Repeats a refresh for as long as someone can see it.

const PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 5000;

/**
 * Calls `refresh(signal)` again and again, one call at a time, and less often while it returns
 * false or is slow. Returns a function that abandons the call under way and starts the next at once.
 */
export function poll(refresh) {
  let timer;
  let current;

  async function run(pause = PAUSE_MS) {
    clearTimeout(timer);
    current?.abort();
    if (document.hidden) return;
    const { signal } = (current = new AbortController());
    const started = performance.now();
    const answered = await refresh(signal);
    if (signal.aborted) return;
    const wanted = answered ? Math.max(PAUSE_MS, performance.now() - started) : pause * 1.5;
    const next = Math.min(wanted, LONGEST_PAUSE_MS);
    timer = setTimeout(() => run(next), next);
  }

  document.addEventListener("visibilitychange", () => run());
  return () => run();
}
