// Numbers as an operator reads them.

export const count = (number) => number.toLocaleString("en");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const distance = (metres) => (metres < 995 ? `${Math.round(metres / 10) * 10} m` : `${(metres / 1000).toFixed(1)} km`);
export const percent = (share) => Number((100 * share).toFixed(4));
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const sentence = (text) => capitalised(text).replace(/\.?$/, ".");

export function duration(timeS) {
  if (timeS < 89.5) return `${Math.round(timeS)} s`;
  return timeS < 5400 ? `${Math.round(timeS / 60)} min` : `${(timeS / 3600).toFixed(1)} h`;
}
