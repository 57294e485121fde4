// Talks to the daemon. Addresses are relative, so the page also works under a proxy's path.

const PATIENCE_MS = 8000;
const RETRY_SECONDS = 5;

/** The daemon answered, and said no. */
export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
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

export async function request(method, path, body) {
  const token = remembered.get("token");
  const response = await fetch(address(path), {
    method,
    headers: {
      ...(body && { "Content-Type": "application/json" }),
      ...(token && { Authorization: `Bearer ${token}` }),
    },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (response.ok) return response.json();
  if (response.status === 401 && token === remembered.get("token")) remembered.forget("token");
  const { detail } = await response.json().catch(() => ({}));
  throw new Refusal(response.status, detail ?? `the daemon answered ${response.status}`);
}

export const get = (path) => request("GET", path);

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
