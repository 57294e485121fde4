// Talks to the daemon. Addresses are relative, so the page also works under a proxy's path.

const POLL_PATIENCE_MS = 8000;
const PATIENCE_MS = 30_000;
const RETRY_SECONDS = 5;

/**
 * The daemon answered, and said no. With `station`, because the token is only a station's. With
 * `field` and `reason`, because of one value. With `implies`, until those things are agreed to.
 */
export class Refusal extends Error {
  constructor(status, detail, more = {}) {
    super(detail);
    Object.assign(this, { status, ...more });
  }
}

/** What this browser remembers: the token and the theme. */
export const remembered = {
  get: (name) =>
    sessionStorage.getItem(`shopwatt.${name}`) ?? localStorage.getItem(`shopwatt.${name}`),
  set: (name, value, lasting) =>
    (lasting ? localStorage : sessionStorage).setItem(`shopwatt.${name}`, value),
  forget(name) {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(`shopwatt.${name}`);
  },
};

export const address = (path) => `api/v1/${path}`;

export async function respond(method, path, body, patienceMs = PATIENCE_MS) {
  const token = remembered.get("token");
  const response = await fetch(address(path), {
    method,
    headers: {
      ...(body && { "Content-Type": "application/json" }),
      ...(token && { Authorization: `Bearer ${token}` }),
    },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(patienceMs),
  });
  if (response.ok) return response;
  if (response.status === 401 && token === remembered.get("token")) remembered.forget("token");
  const { detail, field, cause: reason, implies } = await response.json().catch(() => ({}));
  const station = response.headers.get("www-authenticate")?.includes("insufficient_scope");
  const said = detail ?? `the daemon answered ${response.status}`;
  throw new Refusal(response.status, said, { station, field, reason, implies });
}

export const request = async (...asked) => (await respond(...asked)).json();
export const get = (path) => request("GET", path);

/** Gives up soon, because what is on the screen must not be trusted for long without an answer. */
export const polled = (path) => request("GET", path, undefined, POLL_PATIENCE_MS);

/** The daemon's health, which never waits for the controller. Null if even that is not there. */
export const health = () =>
  fetch("healthz", { signal: AbortSignal.timeout(POLL_PATIENCE_MS) })
    .then((response) => response.json())
    .catch(() => null);

/** Something that changes seldom, fetched in the background so that it never holds up the page. */
export class Slow {
  #key;
  #dueAt = 0;
  #asking = false;
  value = null;
  problem = null;

  constructor(seconds, onChange) {
    Object.assign(this, { seconds, onChange });
  }

  /** Fetches again when the path or `version` is new, or the value is old. */
  async want(path, version = "") {
    const key = `${path} ${version}`;
    const fresh = key === this.#key && performance.now() < this.#dueAt;
    if (fresh || this.#asking) return;
    [this.#key, this.#asking] = [key, true];
    try {
      [this.value, this.problem] = [await get(path), null];
    } catch (error) {
      this.problem = error instanceof Refusal ? error.message : "the daemon did not answer";
    }
    this.#dueAt = performance.now() + 1000 * (this.problem ? RETRY_SECONDS : this.seconds);
    this.#asking = false;
    this.onChange();
  }
}
