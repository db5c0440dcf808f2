// Points are [lon, lat], and lines are arrays of them.

export const METRES_PER_DEGREE = 111_195;
export const COMPASS = ["North", "North-east", "East", "South-east", "South", "South-west", "West", "North-west"];

const step = (a, b) => [(b[0] - a[0]) * Math.cos(a[1] * Math.PI / 180), b[1] - a[1]];

export const metres = (a, b) => Math.hypot(...step(a, b)) * METRES_PER_DEGREE;
export const bearing = (a, b) => (Math.atan2(...step(a, b)) * 180 / Math.PI + 360) % 360;
export const compass = (a, b) => COMPASS[Math.round(bearing(a, b) / 45) % 8];
export const samePoint = (a, b) => a[0] === b[0] && a[1] === b[1];
export const between = (a, b) => [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];

/** Every point of a GeoJSON geometry. */
export function pointsOf({ coordinates }) {
  let points = [coordinates];
  while (Array.isArray(points[0]?.[0])) points = points.flat();
  return points;
}

/** The start of a line, up to so many metres. */
export function firstMetres(line, lengthM) {
  const stepM = line.length > 1 ? metres(line[0], line[1]) : 0;
  if (line.length < 2) return line;
  if (stepM < lengthM) return [line[0], ...firstMetres(line.slice(1), lengthM - stepM)];
  return [line[0], line[0].map((value, axis) => value + (line[1][axis] - value) * lengthM / stepM)];
}

export const boundsOf = (points) => points.reduce((box, point) => box.extend(point), new maplibregl.LngLatBounds());

/** The bounds of nearly all the points. An extract has a few roads that trail far out of it. */
export function bulkOf(points) {
  const [lons, lats] = [0, 1].map((axis) => Float64Array.from(points, (point) => point[axis]).sort());
  const spare = Math.floor(points.length / 200);
  return [[lons[spare], lats[spare]], [lons.at(-spare - 1), lats.at(-spare - 1)]];
}

/** A point on the lines, near the middle of them all. */
export function middleOf(lines) {
  const centre = boundsOf(lines.flat()).getCenter().toArray();
  const points = lines.flatMap((line) => line.slice(1).map((point, index) => between(line[index], point)));
  return points.reduce((best, point) => (metres(point, centre) < metres(best, centre) ? point : best));
}

export const feature = (type, coordinates, properties = {}) => ({ type: "Feature", geometry: { type, coordinates }, properties });
