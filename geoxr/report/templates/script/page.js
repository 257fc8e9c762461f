// What the rest of the page needs, and the start.

// A wide table scrolls under its row names. Those in several columns stand side by side, as far as
// they leave room for the figures.
const tables = new ResizeObserver((changes) => {
  for (const { target } of changes) {
    const names = [...target.querySelectorAll("thead .name")].map((each) => each.offsetWidth);
    const excess = Math.max(names.reduce((sum, each) => sum + each, 0) - 0.65 * target.clientWidth, 0);
    names.reduce((left, width, at) => {
      target.style.setProperty(`--name${at}`, `${names.length > 1 ? left - excess : 0}px`);
      return left + width;
    }, 0);
  }
});
document.querySelectorAll(".scroll").forEach((each) => tables.observe(each));

// Paper cannot be unfolded. Newer browsers need no script for this.
addEventListener("beforeprint", () => {
  const closed = [...document.querySelectorAll("details:not([open])")];
  closed.forEach((each) => (each.open = true));
  addEventListener("afterprint", () => closed.forEach((each) => (each.open = false)), { once: true });
});

explore();
