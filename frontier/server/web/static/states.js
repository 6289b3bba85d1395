// What the API's states are called, and the tone that each is drawn in.

export const TASK_STATES = {
  queued: { label: "Queued", tone: "grey" },
  active: { label: "Active", tone: "blue" },
  completed: { label: "Completed", tone: "green" },
  failed: { label: "Failed", tone: "red" },
  canceled: { label: "Cancelled", tone: "grey" },
};

export const PROVIDER_STATES = {
  working: { label: "Working", tone: "blue" },
  idle: { label: "Idle", tone: "green" },
  resting: { label: "Resting", tone: "grey" },
  drained: { label: "Drained", tone: "amber" },
  quarantined: { label: "Quarantined", tone: "red" },
};

const OUTCOMES = {
  running: { label: "Running", tone: "blue" },
  completed: TASK_STATES.completed,
  stopped: { label: "Stopped", tone: "amber" },
  postponed: { label: "Postponed", tone: "amber" },
  canceled: TASK_STATES.canceled,
  lost: { label: "Lost", tone: "red" },
  provider_error: { label: "Provider error", tone: "red" },
  recoverable: { label: "Recoverable error", tone: "red" },
  exception: { label: "Exception", tone: "red" },
  crashed: { label: "Crashed", tone: "red" },
  out_of_memory: { label: "Out of memory", tone: "red" },
  timed_out: { label: "Timed out", tone: "red" },
};

export function attemptState({ outcome, outvoted }) {
  if (outvoted && outcome === "completed") return { label: "Outvoted", tone: "red" };
  return OUTCOMES[outcome ?? "running"] ?? { label: outcome, tone: "grey" };
}

export const isUnfinished = (task) => task.state === "queued" || task.state === "active";

/** A job has no state of its own, so this sums up those of its tasks. */
export function jobState({ tasks }) {
  const state = ["active", "queued", "failed", "canceled", "completed"].find((name) => tasks[name] > 0);
  if (state === "failed" && tasks.completed > 0) return { label: "Partly failed", tone: "amber" };
  return TASK_STATES[state] ?? { label: "Empty", tone: "grey" };
}
