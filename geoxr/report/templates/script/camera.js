// Which part of the frame a box of `width` by `height` screen pixels shows.

// The page places a sample to a third of the frame's pixel, so a closer look would show only that.
const MOST_ZOOM = 40;

const clamped = (value, low, high) => Math.max(low, Math.min(high, value));

class Camera {
  constructor(frame, width, height) {
    Object.assign(this, { frame, width, height, zoom: 1, x: frame.width / 2, y: frame.height / 2 });
  }

  // Screen pixels to one of the frame's. At a zoom of 1 the whole frame fits.
  get scale() {
    return this.zoom * Math.min(this.width / this.frame.width, this.height / this.frame.height);
  }

  toScreen(x, y) {
    return [(x - this.x) * this.scale + this.width / 2, (y - this.y) * this.scale + this.height / 2];
  }

  toFrame(x, y) {
    return [(x - this.width / 2) / this.scale + this.x, (y - this.height / 2) / this.scale + this.y];
  }

  // Centres a place, as far as that keeps the frame in view.
  look(x, y, zoom = this.zoom) {
    this.zoom = clamped(zoom, 1, MOST_ZOOM);
    const within = (middle, side, box) => {
      const half = Math.min(box / this.scale, side) / 2;
      return clamped(middle, half, side - half);
    };
    this.x = within(x, this.frame.width, this.width);
    this.y = within(y, this.frame.height, this.height);
  }

  pan(right, down) {
    this.look(this.x - right / this.scale, this.y - down / this.scale);
  }

  // What lies at this point of the screen stays there.
  magnify(factor, x = this.width / 2, y = this.height / 2) {
    const place = this.toFrame(x, y);
    this.zoom = clamped(this.zoom * factor, 1, MOST_ZOOM);
    const [nowX, nowY] = this.toScreen(...place);
    this.pan(x - nowX, y - nowY);
  }

  // Pans just enough to bring a place well inside the box.
  follow(place) {
    const [x, y] = this.toScreen(place.x, place.y);
    const margin = Math.min(this.width, this.height) / 8;
    this.pan(clamped(x, margin, this.width - margin) - x, clamped(y, margin, this.height - margin) - y);
  }
}
