// Every time that the console shows or reads is in the city's zone, whatever the browser's is.

const DAY_S = 86_400;
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/** The daemon's clock, and the name of the zone in which times are shown. */
export const city = { nowS: Date.now() / 1000, zone: "UTC" };
let zoneAsked = "UTC", offsetNameAt = () => "";

export function setCityClock(nowS, zone) {
  city.nowS = nowS;
  if (zone === zoneAsked) return;
  city.zone = zoneAsked = zone;
  try {
    const format = new Intl.DateTimeFormat("en", { timeZone: zone, timeZoneName: "longOffset" });
    offsetNameAt = (timeS) => format.formatToParts(timeS * 1000).find(({ type }) => type === "timeZoneName").value;
  } catch { // The zone is a fixed offset, or is newer than the browser. In that case times are in UTC, and say so.
    if (!/^(UTC)?[+-]\d\d:?\d\d$/.test(zone)) city.zone = "UTC";
    offsetNameAt = () => city.zone;
  }
}

function offsetS(timeS) {
  const [, sign, hours = 0, minutes = 0] = /([+-])(\d\d):?(\d\d)/.exec(offsetNameAt(timeS)) ?? [];
  return (sign === "-" ? -60 : 60) * (60 * hours + Number(minutes));
}

/** Epoch seconds, from those, from epoch milliseconds or from RFC 3339, as the daemon reads a time. */
export const seconds = (time) => (typeof time !== "number" ? Date.parse(time) / 1000 : time < 1e11 ? time : time / 1000);

/** What the city's clocks read, as 2026-05-04T07:30:00. */
export const wallTime = (time) => new Date((seconds(time) + offsetS(seconds(time))) * 1000).toISOString().slice(0, 19);

/** The instants at which the clocks read this: none if they skip it, and two if they go back over it. */
export function instantsOf(wall) {
  const wallS = Date.parse(`${wall}Z`) / 1000;
  const offsets = new Set([offsetS(wallS - DAY_S), offsetS(wallS + DAY_S)]);
  return [...offsets].filter((offset) => offsetS(wallS - offset) === offset).map((offset) => wallS - offset);
}

/** When a day such as 2026-05-04 begins and ends. In some zones the clocks skip midnight. */
export function dayBounds(day) {
  const startOf = (wallS) => instantsOf(new Date(1000 * wallS).toISOString().slice(0, 19))[0] ?? wallS - offsetS(wallS - DAY_S);
  return [0, DAY_S].map((laterS) => startOf(Date.parse(day) / 1000 + laterS));
}

/** Such as UTC+2 or UTC-3:30. */
export function offsetName(time) {
  const offset = offsetS(seconds(time)), minutes = Math.abs(offset) / 60;
  return `UTC${offset < 0 ? "-" : "+"}${Math.floor(minutes / 60)}${minutes % 60 ? `:${minutes % 60}` : ""}`;
}

/** The time of day. It has the date unless that is today's, and the offset if the clocks read it twice. */
export function moment(time, { withSeconds = false } = {}) {
  const wall = wallTime(time), today = wallTime(city.nowS), [year, month, day] = wall.split(/\D/).map(Number);
  const date = wall.startsWith(today.slice(0, 10)) ? "" : `${day} ${MONTHS[month - 1]} ${today.startsWith(year) ? "" : `${year} `}`;
  const offset = instantsOf(wall).length > 1 ? ` ${offsetName(time)}` : "";
  return date + wall.slice(11, withSeconds ? 19 : 16) + offset;
}

export const clock = (time) => moment(time, { withSeconds: true });
