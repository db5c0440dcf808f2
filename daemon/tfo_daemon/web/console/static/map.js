// The map: what is on it, where it looks, and what lies under a point.

import { boundsOf, bulkOf, feature } from "./geometry.js";
import { icon, SHARPNESS } from "./icons.js";
import { Roads } from "./roads.js";
import { ABOVE_VEHICLES, mapStyle } from "./style.js";
import { VehicleLayer } from "./vehicles.js";

const CREDIT = 'Map data, unless generated: © <a href="https://www.openstreetmap.org/copyright" target="_blank" rel="noreferrer">OpenStreetMap</a> contributors';
const PANEL_PX = 376, REACH_PX = [3, 8, 14];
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

  /** Bring the points into view, clear of the panel. */
  frame(points) {
    const right = this.gl.getContainer().clientWidth > 2 * PANEL_PX ? PANEL_PX + 40 : 40;
    const padding = SMALL.matches ? 25 : { top: 70, bottom: 150, left: 50, right };
    this.gl.resize(); // A panel may just have taken some of its room.
    if (points.length) this.gl.fitBounds(boundsOf(points), { padding, maxZoom: 16, duration: 600 });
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
