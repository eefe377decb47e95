// The raster and the voltage traces. Each is drawn once, and only its cursor moves.
const [LEFT, RIGHT, TOP] = [38, 12, 6]; // pixels

class Chart {
  constructor(canvas, hasTimeAxis = false) {
    Object.assign(this, { canvas, hasTimeAxis, still: document.createElement("canvas") });
  }

  x(step) {
    return LEFT + ((this.width - LEFT - RIGHT) * step) / this.trial.steps;
  }

  stepAt(x) {
    return clamp((x - LEFT) / (this.width - LEFT - RIGHT), 0, 1) * this.trial.steps;
  }

  // The empty chart, with the stimulus shaded.
  begin(trial) {
    Object.assign(this, { trial, width: this.canvas.clientWidth, height: this.canvas.clientHeight });
    this.bottom = this.height - (this.hasTimeAxis ? 24 : 6);
    const context = freshContext(this.still, this.width, this.height);
    const [on, off] = trial.stimulus.map((time) => this.x(Math.min(time / trial.dt, trial.steps)));
    context.fillStyle = themed("shade");
    context.fillRect(on, TOP, off - on, this.bottom - TOP);
    context.fillStyle = themed("faint");
    context.fillRect(LEFT - 1, TOP, 1, this.bottom - TOP);
    context.fillRect(LEFT - 1, this.bottom, this.width - LEFT - RIGHT + 1, 1);
    const span = trial.steps * trial.dt;
    const gap = roundStep((span * 130) / Math.max(this.width - LEFT - RIGHT, 130));
    Object.assign(context, { textAlign: "center", textBaseline: "top" });
    for (let tick = Math.ceil(trial.start / gap); tick * gap <= trial.start + span; tick++) {
      const x = this.x((tick * gap - trial.start) / trial.dt);
      context.fillRect(x - 0.5, this.bottom, 1, 4);
      if (this.hasTimeAxis) context.fillText(withMinus(+(tick * gap).toFixed(3)), x, this.bottom + 7);
    }
    Object.assign(context, { textAlign: "right" });
    if (this.hasTimeAxis) context.fillText("ms", LEFT - 16, this.bottom + 7);
    return Object.assign(context, { textBaseline: "middle" });
  }

  // `rows` gives each synapse's row, and `isChosen` whether it is on the chosen branch.
  raster(trial, cell, rows, isChosen) {
    const context = this.begin(trial);
    const height = (this.bottom - TOP) / rows.length;
    const excitatory = cell.excitatory.reduce((sum, one) => sum + one, 0);
    if (excitatory) context.fillText("exc.", LEFT - 6, TOP + (height * excitatory) / 2);
    if (excitatory < rows.length) context.fillText("inh.", LEFT - 6, TOP + (height * (excitatory + rows.length)) / 2);
    const [size, ink] = [trial.synapse.length > 5000 ? 1 : 1.8, themed("ink")];
    for (const onTop of [false, true]) {
      trial.synapse.forEach((synapse, i) => {
        if (isChosen(synapse) !== onTop) return;
        context.fillStyle = onTop ? ink : cell.excitatory[synapse] ? EXCITATORY : INHIBITORY;
        const y = TOP + height * rows[synapse];
        context.fillRect(this.x(trial.step[i]) - size / 2, y, size, Math.max(height, size));
      });
    }
  }

  // Each trace has `steps`, unless it has a value for every step. The first lies on top.
  traces(trial, traces) {
    const context = this.begin(trial);
    let [low, high] = [Infinity, -Infinity];
    for (const { values } of traces) for (const value of values) [low, high] = [Math.min(low, value), Math.max(high, value)];
    [low, high] = [low - 1, Math.max(high + 1, low + 10)];
    const y = (value) => this.bottom - ((this.bottom - TOP) * (value - low)) / (high - low);
    const gap = roundStep((high - low) / 2.2);
    for (let tick = Math.ceil(low / gap) * gap; tick <= high; tick += gap) {
      context.fillRect(LEFT - 5, y(tick) - 0.5, 4, 1);
      context.fillText(withMinus(tick), LEFT - 8, y(tick));
    }
    for (const { values, steps, colour } of [...traces].reverse()) {
      context.beginPath();
      values.forEach((value, i) => context.lineTo(this.x(steps ? steps[i] : i), y(value)));
      Object.assign(context, { strokeStyle: themed(colour), lineWidth: 1.3, lineJoin: "round" }).stroke();
    }
  }

  show(step) {
    const context = freshContext(this.canvas);
    context.drawImage(this.still, 0, 0, this.width, this.height);
    context.fillStyle = themed("red");
    context.fillRect(this.x(step) - 0.75, TOP, 1.5, this.bottom - TOP);
  }
}
