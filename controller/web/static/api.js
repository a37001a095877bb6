// Talks to the daemon. The token stays in this tab, and is never sent as a cookie or in an address.

import { capital } from "./format.js";
import { translated } from "./language.js";

const TOKEN_KEY = "emsd-token";
const PATIENCE_MS = 15e3;
const SLOW_PATIENCE_MS = 120e3;
const SLOW_PATHS = /^(history|bill|what-if|sessions)/;
const DRIVERS_REFUSAL = "a driver may not do this";

const sentence = (text) => capital(translated(text)) + (/[.?]$/.test(text) ? "" : ".");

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

async function request(method, path, { body, query } = {}) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const reply = await fetch(`api/${path}${query ? `?${new URLSearchParams(query)}` : ""}`, {
    method,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(SLOW_PATHS.test(path) ? SLOW_PATIENCE_MS : PATIENCE_MS),
  }).catch(() => null);
  if (reply?.ok) return reply;
  const refusal = await reply?.json().catch(() => null);
  if (refusal?.error === DRIVERS_REFUSAL) goToDriversPage();
  throw refusal ? new Refused(reply.status, refusal) : silence();
}

const silence = () => new Refused(undefined, { error: "the daemon does not answer" });
const call = async (...parts) => (await request(...parts)).json().catch(() => Promise.reject(silence()));

/** A driver's token opens the driver's page, and nothing here. */
export function goToDriversPage() {
  const token = sessionStorage.getItem(TOKEN_KEY);
  keepToken("");
  if (token) location.replace(`driver/#${encodeURIComponent(token)}`);
}

/** Saves a file. A plain link could not carry the token. */
export async function download(path, query) {
  const reply = await request("GET", path, { query });
  const link = document.createElement("a");
  link.download = reply.headers.get("Content-Disposition")?.match(/filename="(.+)"/)?.[1] ?? path;
  link.href = URL.createObjectURL(await reply.blob().catch(() => Promise.reject(silence())));
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), PATIENCE_MS);
}

export const get = (path, query) => call("GET", path, { query });
export const post = (path, body) => call("POST", path, { body });
export const remove = (path, query) => call("DELETE", path, { query });

/** An error in words. One that is no refusal is a fault of the page, and goes to the console too. */
export function explain(error) {
  if (!(error instanceof Refused)) reportError(error);
  return error.message;
}
