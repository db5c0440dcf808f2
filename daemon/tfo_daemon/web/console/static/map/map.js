// The map: what is on it, where it looks, and what lies under a point.

import { boundsOf, bulkOf, feature } from "./geometry.js";
import { icon, SHARPNESS } from "./icons.js";
import { Roads } from "./roads.js";
import { ABOVE_VEHICLES, mapStyle } from "./style.js";
import { VehicleLayer } from "./vehicles.js";

const CREDIT = 'Map data, unless generated: © <a href="https://www.openstreetmap.org/copyright" target="_blank" rel="noreferrer">OpenStreetMap</a> contributors';
const MARGIN_PX = 32, REACH_PX = [3, 8, 14];
const SMALL = matchMedia("(max-width: 900px)"); // as in layout.css

export class CityMap {
  vehicles = new VehicleLayer();
  roads = null;
  #placed = location.hash.length > 1; // The address keeps the view, so that it can be shared.

  constructor() {
    const gl = (this.gl = new maplibregl.Map({
      container: "map", style: mapStyle(), hash: true, maxZoom: 19, maxPitch: 0, dragRotate: false, fadeDuration: 0,
      doubleClickZoom: false, attributionControl: { compact: false, customAttribution: CREDIT },
    }));
    gl.touchZoomRotate.disableRotation();
    gl.keyboard.disableRotation();
    gl.addControl(new maplibregl.ScaleControl(), "bottom-right");
    gl.addControl(new maplibregl.NavigationControl({ showCompass: false }), "bottom-right");
    gl.on("styleimagemissing", ({ id }) => {
      const canvas = icon(id);
      gl.addImage(id, canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height), { pixelRatio: SHARPNESS });
    });
    this.loaded = gl.once("load").then(() => gl.addLayer(this.vehicles, ABOVE_VEHICLES));
  }

  draw(source, features = []) {
    this.gl.getSource(source)?.setData({ type: "FeatureCollection", features });
  }

  /** Hide or show what a source holds, which may go on changing. */
  setHidden(source, isHidden) {
    const layers = mapStyle().layers.filter((layer) => layer.source === source);
    layers.forEach(({ id }) => this.gl.setLayoutProperty(id, "visibility", isHidden ? "none" : "visible"));
  }

  async showRoads(packet) {
    await this.loaded;
    this.roads = new Roads(packet);
    const features = this.roads.features(), points = features.flatMap(({ geometry }) => geometry.coordinates);
    const bounds = boundsOf(points);
    this.draw("roads", features);
    this.draw("labels", this.roads.labels());
    this.vehicles.reset(bounds.getCenter());
    if (!this.#placed || !bounds.contains(this.gl.getCenter())) {
      this.gl.fitBounds(bulkOf(points), { padding: SMALL.matches ? 10 : { top: 40, bottom: 80, left: 40, right: 40 }, animate: false });
    }
    this.#placed = true;
  }

  /** The two directions of a street are drawn side by side. */
  showSpeeds({ slow, percent }) {
    this.draw("speeds", Array.from(slow, (edge, index) =>
      feature("LineString", this.roads.line(edge), { percent: percent[index], aside: this.roads.isOneWay(edge) ? 0 : 1 })));
  }

  /** The margins that keep what is drawn clear of the open panel, the notices and the legend. */
  #padding() {
    this.gl.resize(); // A panel may just have taken some of the map's room.
    const noticesPx = document.querySelector(".notices").offsetHeight;
    if (SMALL.matches) return { top: 25 + Math.min(noticesPx, this.gl.getContainer().clientHeight / 3), bottom: 25, left: 25, right: 25 };
    const map = this.gl.getContainer().getBoundingClientRect();
    const [panel, legend] = [".panel:not([hidden])", "#legend"].map((selector) => document.querySelector(selector)?.getBoundingClientRect());
    const right = panel ? map.right - panel.left : 0, bottom = legend.height ? map.bottom - legend.top : MARGIN_PX;
    return { top: MARGIN_PX + Math.max(MARGIN_PX, noticesPx), bottom: bottom + MARGIN_PX, left: MARGIN_PX, right: right + MARGIN_PX };
  }

  /** Bring the points into view, clear of the panel. */
  frame(points) {
    const padding = this.#padding();
    if (points.length) this.gl.fitBounds(boundsOf(points), { padding, maxZoom: 16, duration: 600 });
  }

  /** As `frame`, but only if some of the points are hidden. */
  reveal(points) {
    const { right } = this.#padding(), { clientWidth, clientHeight } = this.gl.getContainer();
    const isHidden = ({ x, y }) => x < 0 || y < 0 || x > clientWidth - right + MARGIN_PX / 2 || y > clientHeight;
    if (points.some((point) => isHidden(this.gl.project(point)))) this.frame(points);
  }

  /** Move the map aside if a panel has opened over this point. */
  uncover(point) {
    const coveredPx = this.gl.project(point).x - (this.gl.getContainer().clientWidth - this.#padding().right + MARGIN_PX);
    if (coveredPx > 0 && !SMALL.matches) this.gl.panBy([coveredPx + 3 * MARGIN_PX, 0], { duration: 600 });
  }

  goTo(center) {
    this.gl.easeTo({ center, zoom: Math.max(this.gl.getZoom(), 16), duration: 600 });
  }

  /** The properties of the nearest feature of these layers. */
  under({ x, y }, layers) {
    for (const reach of REACH_PX) {
      const [found] = this.gl.queryRenderedFeatures([[x - reach, y - reach], [x + reach, y + reach]], { layers });
      if (found) return found.properties;
    }
    return undefined;
  }

  edgeUnder = (point) => this.under(point, ["main-roads", "side-streets"])?.edge;

  /** Calls `act(point, [lon, lat])` on a click, and on Enter for the crosshair in the middle. */
  onPoint(act) {
    this.gl.on("click", ({ point, lngLat }) => act(point, lngLat.toArray()));
    this.gl.getCanvas().addEventListener("keydown", (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault();
      act(this.gl.project(this.gl.getCenter()), this.gl.getCenter().toArray());
    });
  }
}
