// Icons and street names, painted on demand. MapLibre's own text would need a font server.

import { colour } from "../common/dom.js";

export const SHARPNESS = 2;
const SIZE = 24, FONT = getComputedStyle(document.documentElement).fontFamily;

function canvasOf(width, height, paint) {
  const canvas = Object.assign(document.createElement("canvas"), { width: width * SHARPNESS, height: height * SHARPNESS });
  const pen = canvas.getContext("2d", { willReadFrequently: true });
  pen.setTransform(SHARPNESS, 0, 0, SHARPNESS, canvas.width / 2, canvas.height / 2);
  Object.assign(pen, { textAlign: "center", textBaseline: "middle", lineJoin: "round", strokeStyle: colour("ground") });
  paint(pen);
  canvas.ariaHidden = "true";
  return canvas;
}

const DISC = "M-10.5 0a10.5 10.5 0 1 0 21 0a10.5 10.5 0 1 0-21 0", TRIANGLE = "M0-11L11 9.5H-11Z";
const SQUARE = "M-6-10H6q4 0 4 4V6q0 4-4 4H-6q-4 0-4-4V-6q0-4 4-4Z";

function sign(outline, fill, text, lower = 1) {
  return canvasOf(SIZE, SIZE, (pen) => {
    Object.assign(pen, { fillStyle: colour(fill), lineWidth: 3, font: `bold 13px ${FONT}` });
    pen.stroke(new Path2D(outline));
    pen.fill(new Path2D(outline));
    pen.fillStyle = colour("ground");
    if (text) pen.fillText(text, 0, lower);
    else if (outline === DISC) pen.fillRect(-6.5, -2, 13, 4);
  });
}

/** A rule's sign whose mark is a path. */
function drawnSign(mark) {
  const canvas = sign(SQUARE, "ruled");
  Object.assign(canvas.getContext("2d"), { lineWidth: 1.7 }).stroke(new Path2D(mark));
  return canvas;
}

function label(text) {
  const font = `11px ${FONT}`, ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font });
  return canvasOf(Math.ceil(ruler.measureText(text).width) + 8, 16, (pen) => {
    Object.assign(pen, { font, lineWidth: 3, fillStyle: colour("muted") });
    pen.strokeText(text, 0, 0);
    pen.fillText(text, 0, 0);
  });
}

const PAINTERS = {
  closure: () => sign(DISC, "incident"),
  slowdown: () => sign(TRIANGLE, "incident", "!", 3),
  avoid: () => drawnSign("M-7 4H-4V-1Q-4-4 0-4Q4-4 4-1V4H7"),
  no_through: () => sign(SQUARE, "ruled", "T"),
  turn_ban: () => drawnSign("M-3 6V-2H4M1.5-5L4.5-2L1.5 1M-6.5-6.5L6.5 6.5"),
  size_limit: () => drawnSign("M-5-6H5M-5 6H5M0-5V5M-2.5-2.5L0-5L2.5-2.5M-2.5 2.5L0 5L2.5 2.5"),
  cap: () => sign(SQUARE, "ruled", "≤"),
  stop_capacity: () => sign(SQUARE, "ruled", "P"),
  suspected: () => sign(DISC, "incident", "?"),
  hotspot: (number) => sign(SQUARE, "slower", number),
  option: (letter) => sign(DISC, "text", letter),
  stop: (number) => sign(DISC, "route", number),
  silent: () => sign(DISC, "slow", "?"),
  goal: () => sign(DISC, "route", "⚑"),
  arrow: () => sign("M-4-5L6 0L-4 5Z", "text"),
  label,
};

/** The canvas for a name such as "closure" or "label:High Street". */
export function icon(name) {
  const [kind, ...rest] = name.split(":");
  return PAINTERS[kind](rest.join(":"));
}
