// What the scene and the charts share.
const FONT = "12px system-ui, sans-serif";

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

function withMinus(number) {
  return String(number).replace(/^-/, "−");
}

function upTo(count) {
  return Array.from({ length: count }, (_, i) => i);
}

// The largest of 1, 2, 5, 10, ... that is at most `span`.
function roundStep(span) {
  const power = 10 ** Math.floor(Math.log10(span));
  return power * [5, 2, 1].find((factor) => factor * power <= span * 1.0001);
}

// An empty context that is sharp on this screen, and measures in the page's pixels.
function freshContext(canvas, width = canvas.clientWidth, height = canvas.clientHeight) {
  const [wide, high] = [width, height].map((size) => Math.max(1, Math.round(size * devicePixelRatio)));
  if (canvas.width !== wide || canvas.height !== high) Object.assign(canvas, { width: wide, height: high });
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.font = FONT;
  return context;
}
