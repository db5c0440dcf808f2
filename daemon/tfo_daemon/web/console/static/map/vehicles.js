// Every vehicle in one WebGL draw call. The graphics card glides them between reports, so nothing is rebuilt a frame.

import { colour } from "../common/dom.js";
import { pointAt } from "../packing.js";

const HIDDEN = 0; // as in frames.py
const FIELDS = 8; // from x, y; to x, y; start, duration, heading, state
const LONGEST_GLIDE_S = 5, LEAP = 1e-5; // about 300 m, in Mercator units
const REPAINT_MS = 33, CLICK_PX = matchMedia("(pointer: coarse)").matches ? 12 : 6;
const STILL = matchMedia("(prefers-reduced-motion: reduce)");

const VERTEX = `
  uniform mat4 matrix; uniform float now, size; uniform vec3 colours[5];
  attribute vec4 path, more;
  varying vec3 paint; varying float heading, state, pixels;
  void main() {
    vec2 place = mix(path.xy, path.zw, clamp((now - more.x) / more.y, 0.0, 1.0));
    heading = more.z; state = more.w; paint = colours[int(state)];
    gl_Position = state < 0.5 ? vec4(2.0, 2.0, 2.0, 1.0) : matrix * vec4(place, 0.0, 1.0);
    gl_PointSize = pixels = size * (state > 2.5 ? 1.7 : 1.0);
  }`;
const FRAGMENT = `
  precision mediump float;
  varying vec3 paint; varying float heading, state, pixels;
  void main() {
    vec2 p = vec2(2.0, -2.0) * (gl_PointCoord - 0.5);
    vec2 q = vec2(abs(p.x * cos(heading) - p.y * sin(heading)), p.x * sin(heading) + p.y * cos(heading));
    float outside = max(0.92 * q.x + 0.39 * q.y - 0.33, -q.y - 0.55);
    if (state > 3.5) outside = 0.7 * (abs(p.x) + abs(p.y)) - 0.5;
    else if (abs(state - 2.0) < 0.5) outside = length(p) - 0.45;
    outside *= pixels / 2.0;
    float body = clamp(0.5 - outside, 0.0, 1.0), rim = 0.7 * clamp(1.3 - outside, 0.0, 1.0);
    gl_FragColor = vec4(paint * body, max(body, rim));
  }`;

export class VehicleLayer {
  id = "vehicles";
  type = "custom";
  #data = new Float32Array(0); #uploaded = false;
  #origin = { x: 0, y: 0 }; // Positions are kept relative to the city, or 32 bits would blur them by metres.
  #epochMs = 0; #movingUntil = 0; #repaint = 0;
  #map; #program; #buffer;

  #now = () => (performance.now() - this.#epochMs) / 1000;

  reset(centre) {
    this.#origin = maplibregl.MercatorCoordinate.fromLngLat(centre);
    [this.#data, this.#uploaded] = [new Float32Array(0), false];
  }

  show({ points, heading, state }) {
    const old = this.#data, data = new Float32Array(FIELDS * state.length), elapsed = this.#now();
    this.#movingUntil = 0;
    for (let slot = 0, at = 0; slot < state.length; slot++, at += FIELDS) {
      if (state[slot] === HIDDEN) continue;
      const to = maplibregl.MercatorCoordinate.fromLngLat(pointAt(points, slot));
      const x = Math.fround(to.x - this.#origin.x), y = Math.fround(to.y - this.#origin.y);
      const moved = Math.hypot(x - old[at + 2], y - old[at + 3]);
      if (!old[at + 7] || moved > LEAP || STILL.matches) data.set([x, y, x, y, -1, 1], at);
      else if (moved) data.set([...this.#place(at, elapsed), x, y, 0, Math.min(elapsed - old[at + 4], LONGEST_GLIDE_S)], at);
      else data.set([old[at], old[at + 1], x, y, old[at + 4] - elapsed, old[at + 5]], at);
      data[at + 6] = heading[slot] * Math.PI / 128;
      data[at + 7] = state[slot];
      this.#movingUntil = Math.max(this.#movingUntil, data[at + 4] + data[at + 5]);
    }
    // Times count from the last frame, so that they stay exact on a screen that is left on for months.
    [this.#data, this.#uploaded, this.#epochMs] = [data, false, this.#epochMs + 1000 * elapsed];
    this.#map.triggerRepaint();
  }

  #place(at, now) {
    const data = this.#data, share = Math.min((now - data[at + 4]) / data[at + 5], 1);
    return [data[at] + share * (data[at + 2] - data[at]), data[at + 1] + share * (data[at + 3] - data[at + 1])];
  }

  /** The slot of the vehicle drawn at this place, if any. */
  slotAt(lngLat) {
    const point = maplibregl.MercatorCoordinate.fromLngLat(lngLat), now = this.#now();
    let nearest, least = CLICK_PX / (512 * 2 ** this.#map.getZoom());
    for (let at = 0; at < this.#data.length; at += FIELDS) {
      if (this.#data[at + 7] === HIDDEN) continue;
      const [x, y] = this.#place(at, now), gap = Math.hypot(x + this.#origin.x - point.x, y + this.#origin.y - point.y);
      if (gap < least) [nearest, least] = [at / FIELDS, gap];
    }
    return nearest;
  }

  onAdd(map, gl) {
    [this.#map, this.#program, this.#buffer] = [map, gl.createProgram(), gl.createBuffer()];
    for (const [type, source] of [[gl.VERTEX_SHADER, VERTEX], [gl.FRAGMENT_SHADER, FRAGMENT]]) {
      const shader = gl.createShader(type);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(this.#program, shader);
    }
    ["path", "more"].forEach((name, index) => gl.bindAttribLocation(this.#program, index, name));
    gl.linkProgram(this.#program);
    if (!gl.getProgramParameter(this.#program, gl.LINK_STATUS)) throw new Error(gl.getProgramInfoLog(this.#program));
    const channels = (name) => [1, 3, 5].map((at) => parseInt(colour(name).slice(at, at + 2), 16) / 255);
    gl.useProgram(this.#program);
    gl.uniform3fv(gl.getUniformLocation(this.#program, "colours"), ["ground", "vehicle", "muted", "route", "incident"].flatMap(channels));
  }

  render(gl, { defaultProjectionData }) {
    if (!this.#data.length) return;
    const matrix = [...defaultProjectionData.mainMatrix], uniform = (name) => gl.getUniformLocation(this.#program, name);
    for (let row = 0; row < 4; row++) matrix[12 + row] += matrix[row] * this.#origin.x + matrix[4 + row] * this.#origin.y;
    gl.useProgram(this.#program);
    gl.uniformMatrix4fv(uniform("matrix"), false, matrix);
    gl.uniform1f(uniform("now"), this.#now());
    gl.uniform1f(uniform("size"), this.#map.getPixelRatio() * Math.min(Math.max(5 * 1.4 ** (this.#map.getZoom() - 13), 3), 20));
    gl.bindBuffer(gl.ARRAY_BUFFER, this.#buffer);
    if (!this.#uploaded) gl.bufferData(gl.ARRAY_BUFFER, this.#data, gl.DYNAMIC_DRAW);
    this.#uploaded = true;
    for (const index of [0, 1]) {
      gl.enableVertexAttribArray(index);
      gl.vertexAttribPointer(index, 4, gl.FLOAT, false, 4 * FIELDS, 16 * index);
    }
    gl.drawArrays(gl.POINTS, 0, this.#data.length / FIELDS);
    clearTimeout(this.#repaint);
    if (this.#now() < this.#movingUntil) this.#repaint = setTimeout(() => this.#map.triggerRepaint(), REPAINT_MS);
  }
}
