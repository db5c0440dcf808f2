// Numbers and times as an operator reads them. Times are in the browser's zone.

export const count = (number) => number.toLocaleString("en");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const distance = (metres) => (metres < 995 ? `${Math.round(metres / 10) * 10} m` : `${(metres / 1000).toFixed(1)} km`);
export const seconds = (time) => Date.parse(time) / 1000;

export function duration(timeS) {
  if (timeS < 89.5) return `${Math.round(timeS)} s`;
  return timeS < 5400 ? `${Math.round(timeS / 60)} min` : `${(timeS / 3600).toFixed(1)} h`;
}

export const clock = (timeS) => new Date(timeS * 1000).toLocaleTimeString("en-GB");

/** The time of day, with the date unless that is the date of `nowS`. */
export function moment(timeS, nowS = timeS) {
  const date = new Date(timeS * 1000), today = date.toDateString() === new Date(nowS * 1000).toDateString();
  const day = today ? "" : `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} `;
  return day + clock(timeS).slice(0, 5);
}

/** The value of a datetime-local input. */
export function localInput(timeS) {
  const offsetS = new Date(timeS * 1000).getTimezoneOffset() * 60;
  return new Date((timeS - offsetS) * 1000).toISOString().slice(0, 19);
}
