// Requests to the daemon.

const TIMEOUT_MS = 10000;

export class Refusal extends Error {}

/** An endpoint's answer; null if the thing asked for does not exist. */
export async function get(endpoint, parameters = {}) {
  // Built from the origin, since a password written in the page's address would make fetch fail.
  const url = new URL(`api/v1/${endpoint}`, location.origin + location.pathname);
  for (const [name, value] of Object.entries(parameters)) {
    if (value != null) url.searchParams.set(name, value);
  }
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.status === 404) return null;
  const body = await response.json();
  if (!response.ok) throw new Refusal(body.error);
  return body;
}
