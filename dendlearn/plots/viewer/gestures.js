// Mouse, touch and keys on the scene and the charts.
const TURN = 0.01; // radians a pixel
const SLIP = { mouse: 4, touch: 10 }; // pixels that a click may move
const ARROWS = { ArrowLeft: [-15, 0], ArrowRight: [15, 0], ArrowUp: [0, -15], ArrowDown: [0, 15] };

// Once a second finger has come down, nothing is dragged or clicked until all are lifted.
function onDrag(canvas, dragged, clicked, pinched) {
  const held = new Map(); // each pointer's last event
  let gesture = null;
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    held.set(event.pointerId, event);
    gesture = held.size > 1 ? "pinch" : "click";
  });
  canvas.addEventListener("pointermove", (event) => {
    const last = held.get(event.pointerId);
    if (!last) return;
    const [right, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
    if (gesture === "click" && Math.hypot(right, down) <= (SLIP[event.pointerType] ?? SLIP.touch)) return;
    if (gesture === "click") gesture = "drag";
    if (gesture === "drag") dragged(event, right, down);
    else if (held.size === 2) pinched?.(last, event, [...held.values()].find((one) => one !== last));
    held.set(event.pointerId, event);
  });
  canvas.addEventListener("pointerup", (event) => {
    if (held.delete(event.pointerId) && gesture === "click") clicked(event);
  });
  canvas.addEventListener("pointercancel", (event) => held.delete(event.pointerId));
}

function steer(scene, redraw, choose) {
  const { canvas } = scene;
  const drag = (event, right, down) => {
    if (event.shiftKey) scene.move(right, down);
    else scene.turn(TURN * right, TURN * down);
    redraw();
  };
  const click = (event) => {
    const found = scene.find(event.offsetX, event.offsetY);
    if (found !== null) choose(found);
  };
  // The cell follows both fingers: it grows with the gap between them, and moves with their middle.
  const pinch = (from, to, other) => {
    const gap = (one) => Math.max(Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY), 1);
    const { left, top } = canvas.getBoundingClientRect();
    scene.magnify(gap(to) / gap(from), (from.clientX + other.clientX) / 2 - left, (from.clientY + other.clientY) / 2 - top);
    scene.move((to.clientX - from.clientX) / 2, (to.clientY - from.clientY) / 2);
    redraw();
  };
  onDrag(canvas, drag, click, pinch);
  canvas.addEventListener("keydown", (event) => {
    if (!ARROWS[event.key]) return;
    event.preventDefault();
    drag(event, ...ARROWS[event.key]);
  });
  // The wheel alone still scrolls the page. A pinch on a touchpad comes with ctrlKey.
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    scene.magnify(Math.exp(-clamp(event.deltaY, -30, 30) / 100), event.offsetX, event.offsetY);
    redraw();
  });
}
