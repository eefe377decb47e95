// The cell in three dimensions: a line for each compartment, drawn from back to front.
const REACH = 14; // pixels from a branch within which a click finds it
const BORDER = 26; // pixels

class Scene {
  constructor(canvas, cell) {
    Object.assign(this, { canvas, cell });
    this.reset();
  }

  reset() {
    Object.assign(this, { yaw: 0, pitch: 0, zoom: 1, panX: 0, panY: 0, view: null });
  }

  turn(right, down) {
    Object.assign(this, { yaw: this.yaw + right, pitch: clamp(this.pitch + down, -1.57, 1.57), view: null });
  }

  move(right, down) {
    Object.assign(this, { panX: this.panX + right, panY: this.panY + down, view: null });
  }

  // What lies at the place (x, y) on the canvas stays there.
  magnify(factor, x = this.canvas.clientWidth / 2, y = this.canvas.clientHeight / 2) {
    const zoom = clamp(this.zoom * factor, 0.2, 60);
    const growth = zoom / this.zoom - 1;
    this.move((this.canvas.clientWidth / 2 + this.panX - x) * growth, (this.canvas.clientHeight / 2 + this.panY - y) * growth);
    this.zoom = zoom;
  }

  // Points as the screen's x and y, and their depth.
  project(points, scale) {
    const [sinYaw, cosYaw] = [Math.sin(this.yaw), Math.cos(this.yaw)];
    const [sinPitch, cosPitch] = [Math.sin(this.pitch), Math.cos(this.pitch)];
    const [left, top] = [this.canvas.clientWidth / 2 + this.panX, this.canvas.clientHeight / 2 + this.panY];
    const seen = new Float32Array(points.length);
    for (let i = 0; i < points.length; i += 3) {
      const near = points[i + 2] * cosYaw - points[i] * sinYaw;
      seen[i] = left + scale * (points[i] * cosYaw + points[i + 2] * sinYaw);
      seen[i + 1] = top - scale * (points[i + 1] * cosPitch - near * sinPitch);
      seen[i + 2] = points[i + 1] * sinPitch + near * cosPitch;
    }
    return seen;
  }

  // All that changes with the point of view alone, and not from one moment to the next.
  look() {
    const { cell, canvas } = this;
    const room = [canvas.clientWidth, canvas.clientHeight].map((size) => Math.max(size - 2 * BORDER, 1));
    const scale = this.zoom * Math.min(room[0] / cell.extent[0], room[1] / cell.extent[1]);
    const points = this.project(cell.points, scale);
    const widths = cell.radius.map((radius) => Math.max(2 * radius * scale, clamp(1.1 + 1.4 * radius, 1.4, 3.5)));
    const order = upTo(cell.radius.length).filter((one) => cell.section[one] > 0);
    order.sort((one, other) => points[3 * cell.firstPoint[one] + 2] - points[3 * cell.firstPoint[other] + 2]);
    return { scale, points, widths, order, synapses: this.project(cell.synapsePlaces, scale) };
  }

  stroke(context, compartment, colour, width) {
    const { points } = this.view;
    context.beginPath();
    for (let i = this.cell.firstPoint[compartment]; i < this.cell.firstPoint[compartment + 1]; i++) {
      context.lineTo(points[3 * i], points[3 * i + 1]);
    }
    context.strokeStyle = colour;
    context.lineWidth = width;
    context.stroke();
  }

  // `dots` are [synapse, colour, size]. Excitatory ones are round, and inhibitory ones square.
  draw(colourOf, dots, chosen) {
    const { scale, points, widths, order, synapses } = (this.view ??= this.look());
    const context = freshContext(this.canvas);
    const disc = (x, y, radius) => (context.beginPath(), context.arc(x, y, radius, 0, 2 * Math.PI));
    Object.assign(context, { lineCap: "butt", lineJoin: "bevel" });
    for (const one of order) {
      if (this.cell.section[one] === this.cell.section[chosen]) this.stroke(context, one, "#ffffff38", widths[one] + 7);
    }
    for (const one of order) this.stroke(context, one, colourOf(one), widths[one]);
    disc(points[0], points[1], Math.max(this.cell.radius[0] * scale, 4));
    context.fillStyle = colourOf(0);
    context.fill();
    for (const [synapse, colour, size] of dots) {
      const [x, y] = [synapses[3 * synapse], synapses[3 * synapse + 1]];
      context.fillStyle = colour;
      if (this.cell.excitatory[synapse]) disc(x, y, size), context.fill();
      else context.fillRect(x - size, y - size, 2 * size, 2 * size);
    }
    disc(...this.middleOf(chosen), 7);
    Object.assign(context, { strokeStyle: "white", lineWidth: 1.5 }).stroke();
    this.drawScaleBar(context, scale);
  }

  drawScaleBar(context, scale) {
    const [length, bottom] = [roundStep(100 / scale), this.canvas.clientHeight - 12];
    context.fillStyle = "#aab2c5";
    context.fillRect(12, bottom, length * scale, 2);
    context.fillText(`${Number(length.toPrecision(1))} µm`, 12, bottom - 5);
  }

  middleOf(compartment) {
    const [first, last] = [this.cell.firstPoint[compartment], this.cell.firstPoint[compartment + 1] - 1];
    const [one, other] = [Math.floor((first + last) / 2), Math.ceil((first + last) / 2)];
    return [0, 1].map((axis) => (this.view.points[3 * one + axis] + this.view.points[3 * other + axis]) / 2);
  }

  // The compartment nearest to a place on the canvas, or null.
  find(x, y) {
    const { scale, points, widths, order } = (this.view ??= this.look());
    if (Math.hypot(x - points[0], y - points[1]) <= Math.max(this.cell.radius[0] * scale, 4)) return 0;
    let [found, nearest] = [null, Infinity];
    for (const one of order) {
      for (let i = 3 * this.cell.firstPoint[one]; i < 3 * (this.cell.firstPoint[one + 1] - 1); i += 3) {
        const [dx, dy] = [points[i + 3] - points[i], points[i + 4] - points[i + 1]];
        const along = clamp(((x - points[i]) * dx + (y - points[i + 1]) * dy) / (dx * dx + dy * dy || 1), 0, 1);
        const distance = Math.hypot(x - points[i] - along * dx, y - points[i + 1] - along * dy);
        if (distance <= Math.min(nearest, REACH + widths[one] / 2)) [found, nearest] = [one, distance];
      }
    }
    return found;
  }
}
