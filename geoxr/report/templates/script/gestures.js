// Turns the mouse and fingers on the map into `on.hover`, `on.leave`, `on.tap` and `on.move`.

// A pointer that moves less than this many pixels has tapped, not dragged.
const SLIP = { mouse: 4, touch: 10 };
// A wheel that scrolled the page within so many milliseconds goes on scrolling it over the map.
const SCROLLING = 400;

function listen(plot, camera, on) {
  const pressed = new Map();
  let [dragged, scrolled] = [false, -Infinity];

  function where({ clientX, clientY }) {
    const box = plot.getBoundingClientRect();
    return { x: clientX - box.left, y: clientY - box.top };
  }

  // The middle of the fingers, and how far apart they are.
  function grip() {
    const [first, second = first] = pressed.values();
    const apart = Math.hypot(first.x - second.x, first.y - second.y);
    return { x: (first.x + second.x) / 2, y: (first.y + second.y) / 2, apart };
  }

  plot.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    pressed.set(event.pointerId, where(event));
    dragged = pressed.size > 1;
    plot.setPointerCapture(event.pointerId);
  });
  plot.addEventListener("pointermove", (event) => {
    const [now, last] = [where(event), pressed.get(event.pointerId)];
    if (!last) return on.hover(now, event.pointerType);
    dragged ||= Math.hypot(now.x - last.x, now.y - last.y) > (SLIP[event.pointerType] ?? SLIP.touch);
    if (!dragged) return;
    const before = grip();
    pressed.set(event.pointerId, now);
    const after = grip();
    if (before.apart && after.apart) camera.magnify(after.apart / before.apart, before.x, before.y);
    camera.pan(after.x - before.x, after.y - before.y);
    on.move();
  });
  plot.addEventListener("pointerup", (event) => {
    const start = pressed.get(event.pointerId);
    pressed.delete(event.pointerId);
    if (start && !dragged) on.tap(start, event.pointerType);
  });
  plot.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
  plot.addEventListener("pointerleave", on.leave);
  // One finger scrolls the page past the whole map, but two always belong to the map.
  plot.addEventListener("touchmove", (event) => {
    if (event.touches.length > 1 && event.cancelable) event.preventDefault();
  }, { passive: false });
  plot.addEventListener("dblclick", (event) => {
    const { x, y } = where(event);
    camera.magnify(event.shiftKey ? 0.5 : 2, x, y);
    on.move();
  });
  addEventListener("scroll", (event) => (scrolled = event.timeStamp));
  plot.addEventListener("wheel", (event) => {
    const forPage = event.timeStamp - scrolled < SCROLLING || (camera.zoom === 1 && event.deltaY >= 0);
    if (forPage && !event.ctrlKey) return;
    event.preventDefault();
    // A touchpad's pinch comes as small turns with the control key, and some wheels count lines.
    const turn = clamped(event.deltaY * (event.deltaMode ? 40 : event.ctrlKey ? 4 : 1), -200, 200);
    const { x, y } = where(event);
    camera.magnify(2 ** (-turn / 200), x, y);
    on.move();
  }, { passive: false });
}
