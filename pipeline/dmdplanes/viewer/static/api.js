// Requests to the viewer's server.

const PATIENCE_MS = 300;
let edition;

async function request(name, query, signal) {
  let response;
  try {
    const search = new URLSearchParams({ ...query, ...(edition && { edition }) });
    response = await fetch(`api/${name}?${search}`, { signal });
  } catch {
    throw new Error("The viewer has stopped. Run dmdplanes view again, and reload this page.");
  }
  if (response.ok) return response;
  const told = await response.json().catch(() => ({ error: "The viewer failed. Its terminal says why." }));
  throw Object.assign(new Error(told.error), { isDamage: told.is_damage });
}

export async function getJson(name, query, signal) {
  return (await request(name, query, signal)).json();
}

export async function getBitmap(name, query, signal) {
  return createImageBitmap(await (await request(name, query, signal)).blob());
}

export async function getScene() {
  const scene = await getJson("scene");
  edition = scene.edition;
  return scene;
}

/**
 * Runs one job at a time, and of those that wait only the newest. A quick job may finish, so that
 * scrubbing shows frames on the way. A slow one is hung up on, which stops the server's work too.
 */
export class Latest {
  #key;
  #waiting;
  #running;
  /** Resolves once no job is left. */
  settled = Promise.resolve();

  /** `job` gets an AbortSignal. It is not run if its `key` is that of the job before. */
  run(key, job) {
    key = JSON.stringify(key);
    if (key === this.#key) return;
    this.#key = key;
    this.#waiting = job;
    if (!this.#running) {
      this.settled = this.#drain();
      return;
    }
    const { controller, began } = this.#running;
    setTimeout(() => controller.abort(), began + PATIENCE_MS - performance.now());
  }

  async #drain() {
    while (this.#waiting) {
      const job = this.#waiting;
      this.#waiting = null;
      this.#running = { controller: new AbortController(), began: performance.now() };
      await job(this.#running.controller.signal).catch(reportError);
    }
    this.#running = null;
  }
}
