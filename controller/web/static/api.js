// Talks to the daemon. The token stays in this tab, and is never sent as a cookie or in an address.

const TOKEN_KEY = "emsd-token";
const PATIENCE_MS = 20e3;

export class Refused extends Error {
  constructor(status, { error, remedy }) {
    super([error?.replace(/\.?$/, "."), remedy].filter(Boolean).join(" ") || `HTTP ${status}`);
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

export async function call(method, path, { body, query } = {}) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const reply = await fetch(`api/${path}${query ? `?${new URLSearchParams(query)}` : ""}`, {
    method,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (!reply.ok) throw new Refused(reply.status, await reply.json().catch(() => ({})));
  return reply.json();
}

export const get = (path, query) => call("GET", path, { query });
export const post = (path, body) => call("POST", path, { body });
export const remove = (path, query) => call("DELETE", path, { query });
export const explain = (error) => (error instanceof Refused ? error.message : "emsd does not answer.");
