// The part of the incident form that says when: its start, its end and its weekly hours.

import { city, moment, seconds } from "../common/city_time.js";
import { byId } from "../common/dom.js";
import { TimeField } from "../common/time_field.js";

/** The one range that all the days of a schedule share, if the form can show it. */
function sharedHours({ hours }) {
  const ranges = new Set(Object.values(hours).filter((day) => day.length).map(String));
  return ranges.size === 1 && /^([01]\d|2[0-3]):\d\d-([01]\d|2[0-3]):\d\d$/.test([...ranges][0]) && [...ranges][0].split("-");
}

export class Timing {
  #start = new TimeField(byId("start-field"), "Start time"); #end = new TimeField(byId("end-field"), "End time");
  #fields; #schedule;

  constructor(fields) {
    this.#fields = fields;
  }

  /** Fill the fields of a form that has been reset. */
  show({ starts_at, ends_at, schedule }) {
    const { starts, ends, repeats, day, from, to } = this.#fields, nextHourS = Math.ceil(city.nowS / 3600) * 3600;
    this.#schedule = schedule;
    this.#start.show(starts_at ?? nextHourS);
    this.#end.show(ends_at ?? nextHourS + 3600);
    if (starts_at) starts.value = "at";
    if (ends_at) ends.value = "at";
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
    return this.#schedule?.time_zone ?? city.zone;
  }

  /** Show the fields that apply. */
  refresh() {
    const { starts, ends, repeats } = this.#fields;
    byId("start-field").hidden = byId("start-field").disabled = starts.value !== "at";
    byId("end-field").hidden = byId("end-field").disabled = ends.value !== "at";
    byId("schedule-field").hidden = byId("schedule-field").disabled = repeats.value !== "weekly";
  }

  /** The incident's fields. A length of time counts from its start, or from now if that has passed. */
  get values() {
    const { starts, ends, repeats, day, from, to } = this.#fields;
    const starts_at = starts.value === "at" ? this.#start.seconds : null;
    const ends_at = ends.value === "at" ? this.#end.seconds : ends.value ? Math.max(starts_at ?? 0, city.nowS) + Number(ends.value) : null;
    const hours = Object.fromEntries([...day].filter((box) => box.checked).map((box) => [box.value, [`${from.value}-${to.value}`]]));
    const schedule = { weekly: { hours, time_zone: this.#zone }, kept: this.#schedule }[repeats.value] ?? null;
    return { starts_at, ends_at, schedule };
  }

  /** What is wrong with the fields, or with the times of the incident that they make, if anything. */
  problem({ starts_at, ends_at }) {
    const { starts, ends, repeats, day, from, to } = this.#fields;
    const typing = (starts.value === "at" && this.#start.problem({ required: true })) || (ends.value === "at" && this.#end.problem({ required: true }));
    if (typing) return typing;
    if (repeats.value === "weekly" && ![...day].some((box) => box.checked)) return "Choose at least one day.";
    if (repeats.value === "weekly" && !(from.value && to.value)) return "The weekly hours are incomplete.";
    if (ends_at && seconds(ends_at) <= city.nowS) return `The end has already passed: it is now ${moment(city.nowS)} in ${city.zone}.`;
    if (ends_at && starts_at && seconds(ends_at) <= seconds(starts_at)) return "The end must be after the start.";
    return null;
  }
}
