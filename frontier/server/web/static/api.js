// Calls to the server's JSON API, and the bearer that they carry.

const BEARER = "frontier-bearer";
const PATIENCE_MS = 10_000;

/** The server said no, and why. */
export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** No answer came, or none of Frontier's. */
export class Away extends Error {
  message = "The server is not answering.";
}

export const isSignedIn = () => sessionStorage.getItem(BEARER) !== null;
export const signOut = () => sessionStorage.removeItem(BEARER);
export const post = (path, body) => call(path, { method: "POST", body: body && JSON.stringify(body) });
export const get = (path, query, signal) => call(path + queryString(query), { signal });

/** "?a=1" from the fields that have a value, or nothing. */
export function queryString(fields = {}) {
  const given = Object.entries(fields).filter(([, value]) => value != null);
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export async function redeem(ticket) {
  const { token } = await call("/session", { method: "POST", body: JSON.stringify({ ticket }), bearer: null });
  sessionStorage.setItem(BEARER, token);
}

/** Takes an invite or its bare token, and keeps the token if the server accepts it. */
export async function signIn(text) {
  const bearer = /^frontier:\/\/([^@]+)@/.exec(text.trim())?.[1] ?? text.trim();
  if (!/^[\w.~+/=-]{1,500}$/.test(bearer)) {
    throw new Error("That is neither an invite nor a token. An invite starts with frontier://.");
  }
  await call("/overview", { bearer });
  sessionStorage.setItem(BEARER, bearer);
}

async function call(path, { bearer = sessionStorage.getItem(BEARER), signal, ...request }) {
  const headers = {};
  if (bearer) headers.Authorization = `Bearer ${bearer}`;
  if (request.body) headers["Content-Type"] = "application/json";
  const ended = AbortSignal.any([AbortSignal.timeout(PATIENCE_MS), signal].filter(Boolean));
  let response, answer;
  try {
    response = await fetch(`/api/v1${path}`, { ...request, headers, signal: ended, cache: "no-store" });
    answer = await response.json();
  } catch {
    throw new Away();
  }
  if (response.ok) return answer;
  throw answer?.error?.message ? new Refusal(response.status, answer.error.message) : new Away();
}
