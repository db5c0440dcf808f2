// Keeps the page fed, and tries again for as long as the daemon is away.

import { showSession, signIn } from "./access.js";
import * as api from "./api.js";
import { setCityClock } from "./common/city_time.js";

const EVERY_MS = 1000, RESULTS_EVERY_MS = 3000;

export class Feed {
  profiles = [];
  #resultsDueMs = 0;
  #wake = () => {};
  #life; #revision; #signedIn = false;

  /** Ask again at once. */
  hurry() {
    this.#revision = undefined;
    this.#wake();
  }

  /** Calls the `page`'s onRoads, onConditions, onFrame, onResults and onLost, for ever. */
  async run(page) {
    document.addEventListener("visibilitychange", () => this.#wake());
    for (;;) {
      const pause = new Promise((resolve) => setTimeout((this.#wake = resolve), EVERY_MS));
      try {
        if (!document.hidden) await this.#poll(page);
      } catch (error) {
        this.#signedIn = false;
        page.onLost(error);
        if (error.status === 401) await signIn();
      }
      await pause;
    }
  }

  async #poll(page) {
    if (!this.#signedIn) showSession(await api.session());
    this.#signedIn = true;
    const frame = await api.frame();
    setCityClock(frame.time_s, frame.time_zone);
    this.profiles = frame.profiles;
    if (frame.life !== this.#life) {
      await page.onRoads(await api.roads());
      [this.#life, this.#revision] = [frame.life, undefined];
    }
    if (frame.revision !== this.#revision) {
      this.#revision = frame.revision;
      page.onConditions(await api.conditions().catch((error) => {
        this.#revision = undefined;
        throw error;
      }));
    }
    page.onFrame(frame);
    if (Date.now() < this.#resultsDueMs) return;
    // They may take a while after a start, and must not hold the frames up. A lost connection shows in those.
    this.#resultsDueMs = Infinity;
    api.results().then(page.onResults, () => {}).finally(() => (this.#resultsDueMs = Date.now() + RESULTS_EVERY_MS));
  }
}
