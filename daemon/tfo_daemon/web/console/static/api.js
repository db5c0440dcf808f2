// Requests to the daemon. Addresses are relative, so that a proxy may serve the console under a path.

import { plainly } from "./common/wording.js";
import { unpack } from "./packing.js";

const POLL_TIMEOUT_MS = 5000, TIMEOUT_MS = 60_000;

/** The daemon answered, and said no. */
export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const reasonOf = (error) => (error instanceof Refusal ? plainly(error.message) : "the daemon does not answer");

/** Whether a request certainly changed nothing. A 5xx may come from a proxy that lost the daemon's answer. */
export const isFinal = (error) => error instanceof Refusal && error.status < 500;

async function send(method, path, { query = [], body, timeoutMs = TIMEOUT_MS } = {}) {
  const url = new URL(path, location.href), region = new URLSearchParams(location.search).get("region");
  url.search = new URLSearchParams(query);
  if (region) url.searchParams.set("region", region);
  const { token, operator } = sessionStorage;
  const headers = { "TFO-Source": encodeURIComponent(operator ? `console, ${operator}` : "console") };
  if (token) headers.Authorization = `Bearer ${token}`;
  if (body) headers["Content-Type"] = "application/json";
  const signal = AbortSignal.timeout(timeoutMs);
  const response = await fetch(url, { method, headers, signal, body: body && JSON.stringify(body) });
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({}));
  throw new Refusal(response.status, answer.error ?? `the answer was ${response.status}`);
}

const json = async (...request) => (await send(...request)).json();
const packet = async (path, options) => unpack(await (await send("GET", path, options)).arrayBuffer());

export const session = () => json("GET", "console/session", { timeoutMs: POLL_TIMEOUT_MS });
export const roads = () => packet("console/roads");
export const frame = () => packet("console/frame", { timeoutMs: POLL_TIMEOUT_MS });
export const conditions = () => packet("console/conditions", { timeoutMs: 2 * POLL_TIMEOUT_MS });
export const usual = (quarter) => packet("console/usual", { query: { quarter } });
export const scenery = () => json("GET", "console/scenery", { timeoutMs: 10 * TIMEOUT_MS });
export const results = () => json("GET", "console/results");
export const findVehicles = (query) => json("GET", "console/vehicles", { query, timeoutMs: POLL_TIMEOUT_MS });
export const vehicle = (id) => json("GET", `v1/vehicles/${encodeURIComponent(id)}`, { timeoutMs: 2 * POLL_TIMEOUT_MS });
export const route = (id) => json("GET", "console/vehicle", { query: { id }, timeoutMs: 2 * POLL_TIMEOUT_MS });
export const alerts = () => json("GET", "v1/alerts", { timeoutMs: 2 * POLL_TIMEOUT_MS });
export const acknowledge = (id) => json("POST", `v1/alerts/${encodeURIComponent(id)}/ack`);
export const dismiss = (id) => json("DELETE", `v1/alerts/${encodeURIComponent(id)}`);
export const routes = (ids) => json("GET", "console/routes", { query: ids.map((id) => ["id", id]) });
export const profileNames = async () => Object.keys(await json("GET", "v1/profiles"));
export const quote = (profile, points, query) =>
  json("GET", `route/v1/${encodeURIComponent(profile)}/${points.join(";")}`, { query });
export const preview = (body) => json("POST", "v1/incidents/preview", { body });
export const saveIncident = (body) => json("POST", "v1/incidents", { body });
export const clearIncident = ({ incident_id, revision }) => saveIncident({ incident_id, status: "cleared", if_revision: revision });
export const changesOf = (incident_id) => json("GET", "v1/journal", { query: { incident_id, kind: "incident" } });
export const incident = async (id) =>
  (await json("GET", "v1/incidents", { timeoutMs: POLL_TIMEOUT_MS })).find(({ incident_id }) => incident_id === id) ?? null;

/** The entries between two times, and the time of the oldest entry that the journal keeps. */
export async function journal(query, sinceS, untilS) {
  const [since, until] = [sinceS, untilS].map((timeS) => new Date(1000 * timeS).toISOString());
  const response = await send("GET", "v1/journal", { query: { ...query, since, until } });
  return { entries: await response.json(), oldest: response.headers.get("TFO-Oldest") };
}
