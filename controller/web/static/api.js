// Talks to the daemon. The token stays in this tab, and is never sent as a cookie or in an address.

import { capital } from "./format.js";

const TOKEN_KEY = "emsd-token";
const PATIENCE_MS = 15e3;
const HISTORY_PATIENCE_MS = 120e3;

const sentence = (text) => capital(text) + (/[.?]$/.test(text) ? "" : ".");

export class Refused extends Error {
  constructor(status, { error, remedy }) {
    super([error, remedy].filter(Boolean).map(sentence).join(" ") || `HTTP ${status}`);
    this.status = status;
  }
}

export function keepToken(token) {
  if (/^[ -~]+$/.test(token)) sessionStorage.setItem(TOKEN_KEY, token);
  else sessionStorage.removeItem(TOKEN_KEY);
}

/** Takes the token out of a link such as `/#token=...`, so that it stays out of bookmarks and screenshots. */
export function takeTokenFromLink() {
  const [, token] = location.hash.match(/^#token=(.*)/) ?? [];
  if (token === undefined) return;
  keepToken(new URLSearchParams(`token=${token.replaceAll("+", "%2B")}`).get("token"));
  history.replaceState(null, "", location.pathname);
}

async function call(method, path, { body, query } = {}) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const reply = await fetch(`api/${path}${query ? `?${new URLSearchParams(query)}` : ""}`, {
    method,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(path === "history" ? HISTORY_PATIENCE_MS : PATIENCE_MS),
  }).catch(() => null);
  const answer = await reply?.json().catch(() => null);
  if (reply?.ok && answer) return answer;
  throw new Refused(reply?.status, answer ?? { error: "the daemon does not answer" });
}

export const get = (path, query) => call("GET", path, { query });
export const post = (path, body) => call("POST", path, { body });
export const remove = (path, query) => call("DELETE", path, { query });

/** An error in words. One that is no refusal is a fault of the page, and goes to the console too. */
export function explain(error) {
  if (!(error instanceof Refused)) reportError(error);
  return error.message;
}
