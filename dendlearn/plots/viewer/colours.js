// Colour scales for a dark background, on which the low end must still be seen.
const SHADES = 129;
const EXCITATORY = "#E69F00";
const INHIBITORY = "#CC79A7";
const REGION_COLOURS = { basal: "#56B4E9", apical: "#2BC79A", axon: "#8890a0", other: "#8890a0", soma: "#dde2ee" };
const BARE = "#4a5368";

// One of theme.css, for the charts. The scene is dark in either scheme.
const DARK_MODE = matchMedia("(prefers-color-scheme: dark)");
const themed = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function ramp(...stops) {
  return Array.from({ length: SHADES }, (_, shade) => {
    const place = (shade / (SHADES - 1)) * (stops.length - 1);
    const lower = Math.min(Math.floor(place), stops.length - 2);
    const mixed = stops[lower].map((value, k) => value + (stops[lower + 1][k] - value) * (place - lower));
    return `rgb(${mixed.map(Math.round)})`;
  });
}

const RISING = ramp([52, 72, 150], [135, 70, 190], [225, 80, 120], [252, 160, 55], [255, 250, 190]);
const SIGNED = ramp([150, 230, 255], [40, 140, 230], [88, 94, 110], [235, 95, 45], [255, 220, 130]);

class Scale {
  constructor(shades, low, high) {
    Object.assign(this, { shades, low, high });
  }

  // Two digits of a high quantile, so that a few large values do not leave all others dark.
  static around(values, isSigned) {
    const sizes = Float64Array.from(values, Math.abs).filter((size) => size > 0).sort();
    const top = Number((sizes[Math.floor(0.98 * sizes.length)] ?? 1).toPrecision(2));
    return isSigned ? new Scale(SIGNED, -top, top) : new Scale(RISING, 0, top);
  }

  colour(value) {
    const share = (value - this.low) / (this.high - this.low);
    return this.shades[Math.round(clamp(share, 0, 1) * (SHADES - 1))];
  }

  get gradient() {
    return `linear-gradient(to right, ${this.shades.filter((_, shade) => shade % 16 === 0)})`;
  }
}
