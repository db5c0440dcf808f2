// The part of the incident form that says when: its start, its end and its weekly hours.

import { byId } from "./dom.js";
import { localInput, seconds } from "./format.js";

/** The one range that all the days of a schedule share, if the form can show it. */
function sharedHours({ hours }) {
  const ranges = new Set(Object.values(hours).filter((day) => day.length).map(String));
  return ranges.size === 1 && /^([01]\d|2[0-3]):\d\d-([01]\d|2[0-3]):\d\d$/.test([...ranges][0]) && [...ranges][0].split("-");
}

export class Timing {
  #fields; #feed; #schedule;

  constructor(fields, feed) {
    [this.#fields, this.#feed] = [fields, feed];
  }

  /** Fill the fields of a form that has been reset. */
  show({ starts_at, ends_at, schedule }) {
    const { starts, start, ends, end, repeats, day, from, to } = this.#fields, nextHourS = Math.ceil(this.#feed.nowS / 3600) * 3600;
    [start.value, end.value, this.#schedule] = [localInput(nextHourS), localInput(nextHourS + 3600), schedule];
    if (starts_at) [starts.value, start.value] = ["at", localInput(seconds(starts_at))];
    if (ends_at) [ends.value, end.value] = ["at", localInput(seconds(ends_at))];
    const hours = schedule && sharedHours(schedule);
    byId("repeats-kept").hidden = byId("repeats-kept").disabled = !schedule || Boolean(hours);
    if (schedule) repeats.value = hours ? "weekly" : "kept";
    if (hours) {
      [from.value, to.value] = hours;
      day.forEach((box) => (box.checked = schedule.hours[box.value]?.length > 0));
    }
    byId("schedule-zone").textContent = `In the time of ${this.#zone}. An earlier end is on the next day.`;
  }

  get #zone() {
    return this.#schedule?.time_zone ?? this.#feed.timeZone;
  }

  /** Show the fields that apply. */
  refresh() {
    const { starts, start, ends, end, repeats, day } = this.#fields, weekly = repeats.value === "weekly";
    byId("start-field").hidden = !(start.required = starts.value === "at");
    byId("end-field").hidden = !(end.required = ends.value === "at");
    byId("schedule-field").hidden = byId("schedule-field").disabled = !weekly;
    day[0].setCustomValidity([...day].some((box) => box.checked) ? "" : "Choose at least one day.");
  }

  /** The incident's fields. A length of time counts from its start, or from now if that has passed. */
  get values() {
    const { starts, start, ends, end, repeats, day, from, to } = this.#fields;
    const startsS = starts.value === "at" && seconds(start.value);
    const endsS = ends.value === "at" ? seconds(end.value) : ends.value && Math.max(startsS || 0, this.#feed.nowS) + Number(ends.value);
    const hours = Object.fromEntries([...day].filter((box) => box.checked).map((box) => [box.value, [`${from.value}-${to.value}`]]));
    const schedule = { weekly: { hours, time_zone: this.#zone }, kept: this.#schedule }[repeats.value];
    return { starts_at: startsS || null, ends_at: endsS || null, schedule: schedule ?? null };
  }
}
