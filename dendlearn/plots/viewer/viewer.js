// The controls, and what is shown for them. Names and labels are only ever set as text.
const FLASH = 4; // ms for which a synapse lights up after an input spike
const SPEEDS = [5, 20, 60, 200, 1000]; // simulated ms a second
const element = (id) => document.getElementById(id);
const say = (id, text) => (element(id).textContent = text);
const numbered = (names) => names.map((name, i) => [i, name]);
const short = (value) => withMinus(Number(value.toPrecision(3)));

// Keeps the choice if it is still on offer.
function offer(id, choices) {
  const [select, chosen] = [element(id), element(id).value];
  select.replaceChildren();
  for (const [value, name] of choices) select.add(new Option(name, value, false, String(value) === chosen));
  if (select.parentElement.matches("label")) select.parentElement.hidden = choices.length < 2 && !choices[0]?.[1];
}

class Viewer {
  constructor(data, cell) {
    Object.assign(this, { data, cell, site: data.site, step: null, requests: 0, playedAt: null });
    this.scene = new Scene(element("scene"), cell);
    this.charts = { raster: new Chart(element("raster"), true), soma: new Chart(element("soma")), site: new Chart(element("site"), true) };
    this.hasTrials = data.replicates[0].patterns.length > 0;
    this.hasLearned = data.replicates[0].after.length > 0;
    this.synapses = upTo(cell.excitatory.length);
    const sorted = [...this.synapses].sort((a, b) => cell.excitatory[b] - cell.excitatory[a] || cell.synapseSite[a] - cell.synapseSite[b]);
    this.rows = new Int32Array(sorted.length);
    sorted.forEach((synapse, row) => (this.rows[synapse] = row));
    this.offerChoices();
    this.listen();
  }

  offerChoices() {
    const { data, cell, hasTrials, hasLearned } = this;
    offer("replicate", data.replicates.map((one) => [one.number, one.name]));
    offer("neuron", numbered(data.neurons));
    offer("stage", hasLearned ? [["after", "after learning"], ["before", "before learning"]] : [["before", ""]]);
    const colours = [
      hasTrials && ["voltage", "voltage"],
      !hasLearned && ["region", "region"],
      ["weight", "weight"],
      hasLearned && ["change", "change in weight"],
      hasLearned && ["branches", "change by branch"],
      hasTrials && ["gradient", "gradient at the spike"],
    ];
    offer("colour", colours.filter(Boolean));
    offer("kind", [["both", "all"], [1, "excitatory ●"], [0, "inhibitory ■"], ["none", "none"]]);
    offer("branch", numbered(cell.sectionNames));
    offer("speed", SPEEDS.map((speed) => [speed, `${speed} ms/s`]));
    element("speed").value = 60;
    for (const part of element("viewer").querySelectorAll(".of-trial")) part.hidden = !hasTrials;
    element("ranking").hidden = !hasLearned;
    element("viewer").classList.toggle("still", !hasTrials);
    element("viewer").classList.toggle("framed", Boolean(window.frameElement));
  }

  listen() {
    const on = (id, type, action) => element(id).addEventListener(type, action);
    const redraw = () => this.drawSoon();
    for (const id of ["replicate", "pattern", "neuron", "stage"]) on(id, "change", () => this.load());
    on("colour", "change", () => this.refresh());
    on("kind", "change", () => this.refresh(this.rank()));
    on("branch", "change", ({ target }) => this.chooseSection(+target.value));
    on("ranked", "click", ({ target }) => this.chooseSection(+target.closest("tr").dataset.section));
    DARK_MODE.addEventListener("change", () => this.refresh());
    on("time", "input", ({ target }) => this.seek(+target.value));
    on("time", "keydown", (event) => this.nudge(event));
    on("play", "click", () => this.setPlaying(this.playedAt === null));
    on("zoom-in", "click", () => redraw(this.scene.magnify(1.4)));
    on("zoom-out", "click", () => redraw(this.scene.magnify(1 / 1.4)));
    on("reset", "click", () => redraw(this.scene.reset()));
    steer(this.scene, redraw, (site) => this.choose(site));
    for (const chart of Object.values(this.charts)) {
      const seek = (event) => this.seek(chart.stepAt(event.offsetX));
      onDrag(chart.canvas, seek, seek);
    }
    new ResizeObserver(() => {
      this.scene.view = null;
      this.refresh();
      if (window.frameElement) window.frameElement.style.height = `${document.documentElement.offsetHeight + 2}px`;
    }).observe(element("viewer"));
  }

  // Unpacks what the pickers ask for. A slow answer never replaces a later one.
  async load() {
    const request = ++this.requests;
    element("viewer").ariaBusy = true;
    const replicate = this.data.replicates[element("replicate").selectedIndex];
    offer("pattern", replicate.patterns.map((one) => [one.number, one.name]));
    if (request === 1) element("pattern").value = this.data.firstPattern;
    const pattern = replicate.patterns[element("pattern").selectedIndex];
    const neuron = +element("neuron").value;
    const [stage, otherStage] = element("stage").value === "after" ? ["after", "before"] : ["before", "after"];
    const stages = (one) => ({ before: one.before, after: one.after[neuron] ?? one.before });
    const wanted = [stages(replicate), ...(pattern ? [pattern, stages(pattern)[stage], stages(pattern)[otherStage]] : [])];
    const [weights, trial, response, other] = await Promise.all(wanted.map(unpackAll));
    if (request !== this.requests) return;
    Object.assign(this, { weights, trial, response, other, stage, otherStage });
    if (trial) {
      this.step = Math.min(this.step ?? response.moment, trial.steps);
      element("time").max = trial.steps;
      say("outcome", response.outcome);
    }
    this.rank();
    this.refresh();
    element("viewer").ariaBusy = false;
  }

  choose(site) {
    this.site = site;
    this.refresh();
    const { top, bottom } = element("chosen").getBoundingClientRect();
    if (top < 0 || bottom > innerHeight) for (const id of ["scene", "chosen"]) element(id).scrollIntoView({ block: "nearest" });
  }

  chooseSection(section) {
    const own = upTo(this.cell.section.length).filter((one) => this.cell.section[one] === section);
    this.choose(section ? own[own.length >> 1] : 0);
  }

  // Among the synapses of the chosen kind. To hide them all does not empty the ranking.
  rank() {
    if (!this.hasLearned || !this.weights) return;
    const kind = { 0: "inhibitory ", 1: "excitatory " }[element("kind").value] ?? "";
    const counted = this.synapses.filter((one) => !kind || this.cell.excitatory[one] === +element("kind").value);
    const branches = rankBranches(this.cell, this.weights, counted);
    const scale = new Scale(RISING, 0, branches[0]?.total || 1);
    this.ranking = { branches, scale, kind };
    say("ranking-title", `Branches ranked by the change in their ${kind}weights (nS)`);
    listBranches(element("ranked"), branches, this.cell.sectionNames, scale);
  }

  // What changes with a choice, and not from one moment to the next.
  refresh() {
    if (!this.weights) return;
    const kind = element("kind").value;
    this.isShown = (synapse) => kind === "both" || this.cell.excitatory[synapse] === +kind;
    this.colouring = this.colouringBy(element("colour").value);
    const { title, scale, values } = this.colouring;
    say("legend-title", title);
    element("legend-scale").hidden = !scale;
    if (scale) {
      say("legend-low", `${scale.low ? "≤ " : ""}${withMinus(scale.low)}`);
      say("legend-high", `${this.colouring.isByBranch ? "" : "≥ "}${short(scale.high)}`);
      element("legend-bar").style.background = scale.gradient;
    }
    const shown = this.colouring.isByBranch ? [] : this.synapses.filter(this.isShown);
    const size = (one) => 1.2 + 1.8 * Math.min(Math.abs(values[one]) / scale.high, 1);
    this.dots = values
      ? shown.sort((a, b) => Math.abs(values[a]) - Math.abs(values[b])).map((one) => [one, scale.colour(values[one]), size(one)])
      : shown.map((one) => [one, this.cell.excitatory[one] ? EXCITATORY : INHIBITORY, 1.3]);
    this.describeSite();
    if (this.trial) this.plot();
    this.draw();
  }

  colouringBy(choice) {
    const { weights, response } = this;
    const shown = (values) => values.filter((_, synapse) => this.isShown(synapse));
    if (choice === "voltage") {
      return { title: "Voltage (mV). White dots are input spikes.", scale: new Scale(RISING, ...this.data.voltages), isLive: true };
    }
    if (choice === "region") {
      const colourOf = (one) => REGION_COLOURS[this.cell.regions[this.cell.section[one]]];
      return { title: "Basal dendrites are blue and apical ones green. Excitatory synapses are orange and inhibitory ones pink.", colourOf };
    }
    if (choice === "weight") {
      const scale = Scale.around([...shown(weights.before), ...shown(weights.after)], false);
      return { title: "Weight (nS)", name: "weight", unit: "nS", values: weights[this.stage], scale };
    }
    if (choice === "change") {
      const values = weights.after.map((weight, synapse) => weight - weights.before[synapse]);
      return { title: "Learned minus initial weight (nS)", name: "change in weight", unit: "nS", values, scale: Scale.around(shown(values), true) };
    }
    if (choice === "branches") {
      const { branches, scale, kind } = this.ranking;
      const colours = new Map(branches.map(({ section, total }) => [section, scale.colour(total)]));
      const colourOf = (one) => colours.get(this.cell.section[one]) ?? BARE;
      return { title: `Total change (nS). Grey has no ${kind}synapses.`, scale, colourOf, isByBranch: true };
    }
    const values = response.gradient;
    if (!values) return { title: "This trial has no finite gradient." };
    return { title: response.gradientTitle, name: "gradient", unit: "mV/nS", values, scale: Scale.around(shown(values), true) };
  }

  describeSite() {
    const { cell, site } = this;
    const { values, name, unit } = this.colouring;
    const section = cell.section[site];
    element("branch").value = section;
    this.isChosen = (synapse) => cell.section[cell.synapseSite[synapse]] === section;
    const parts = ["inhibitory", "excitatory"].map((kind, code) => {
      const own = this.synapses.filter((one) => this.isChosen(one) && cell.excitatory[one] === code);
      const mean = values && own.length ? ` (mean ${name} ${short(own.reduce((sum, one) => sum + values[one], 0) / own.length)} ${unit})` : "";
      return `${own.length} ${kind} synapse${own.length === 1 ? "" : "s"}${mean}`;
    });
    const place = section ? ` at x = ${cell.x[site].toFixed(3)}, ${Math.round(cell.distance[site])} µm from the soma` : "";
    const branches = this.ranking?.branches ?? [];
    const rank = branches.findIndex((one) => one.section === section);
    const change = rank < 0 ? "" : ` Its ${this.ranking.kind}weights changed by ${short(branches[rank].total)} nS in all, which ranks ${rank + 1} of ${branches.length}.`;
    for (const row of element("ranked").rows) row.ariaCurrent = +row.dataset.section === section;
    say("picked", `The ring marks section ${cell.sectionNames[section]}${place}. It has ${parts[1]} and ${parts[0]}.${change}`);
    say("site-title", `Section ${cell.sectionNames[section]}`);
  }

  plot() {
    const { charts, trial, response, other, site } = this;
    const count = this.cell.section.length;
    const soma = (one, colour) => ({ values: one.soma, colour });
    const local = (one, colour) => ({ values: one.frames.map((_, frame) => one.voltage[frame * count + site]), steps: one.frames, colour });
    charts.raster.raster(trial, this.cell, this.rows, this.isChosen);
    charts.soma.traces(trial, [soma(response, "blue"), soma(other, "ghost")]);
    charts.site.traces(trial, [response, other].map((one, i) => (site ? local : soma)(one, i ? "ghost" : "green")));
    say("raster-title", `Input spikes. This section's are ${DARK_MODE.matches ? "white" : "black"}.`);
    say("soma-title", `Soma (mV). Grey is ${this.otherStage} learning.`);
  }

  // The kept moment that is nearest to the cursor. No voltage that is printed is interpolated.
  get frame() {
    const { frames } = this.response;
    const next = Math.max(1, frames.findIndex((step) => step >= this.step));
    return this.step - frames[next - 1] < frames[next] - this.step ? next - 1 : next;
  }

  seek(step) {
    this.setPlaying(false);
    this.step = step;
    this.draw();
  }

  // An arrow key goes to the next kept moment, which may be many of the slider's steps away.
  nudge(event) {
    const way = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
    if (!way) return;
    event.preventDefault();
    this.seek(this.response.frames[this.frame + way] ?? this.step);
  }

  setPlaying(isPlaying) {
    if (isPlaying && this.step >= this.trial.steps) this.step = 0;
    this.playedAt = isPlaying ? performance.now() : null;
    say("play", isPlaying ? "Pause" : "Play");
    if (isPlaying) this.drawSoon();
  }

  drawSoon() {
    this.pending ??= requestAnimationFrame(() => {
      this.pending = null;
      if (this.playedAt !== null) {
        const seconds = Math.min((performance.now() - this.playedAt) / 1000, 0.2); // a hidden tab does not run on
        this.step = Math.min(this.step + (seconds * element("speed").value) / this.trial.dt, this.trial.steps);
        this.setPlaying(this.step < this.trial.steps);
      }
      this.draw();
    });
  }

  draw() {
    if (!this.colouring) return;
    const { trial, response, colouring, site } = this;
    let [colourOf, dots] = [colouring.colourOf ?? (() => BARE), this.dots];
    if (trial) {
      const { frame } = this;
      const [step, count] = [response.frames[frame], this.cell.section.length];
      const voltage = response.voltage.subarray(frame * count, (frame + 1) * count);
      element("time").value = step;
      say("clock", `${withMinus((trial.start + step * trial.dt).toFixed(trial.dt < 0.1 ? 3 : 1))} ms`);
      element("time").ariaValueText = element("clock").textContent;
      say("soma-voltage", `${withMinus(response.soma[step].toFixed(1))} mV`);
      say("site-voltage", `${withMinus((site ? voltage[site] : response.soma[step]).toFixed(1))} mV`);
      for (const chart of Object.values(this.charts)) chart.show(step);
      if (colouring.isLive) [colourOf, dots] = [(one) => colouring.scale.colour(voltage[one]), this.flashes(step)];
    }
    this.scene.draw(colourOf, dots, site);
  }

  flashes(step) {
    const { trial } = this;
    const dots = [];
    trial.step.forEach((arrival, i) => {
      const age = ((step - arrival) * trial.dt) / FLASH;
      if (age >= 0 && age < 1 && this.isShown(trial.synapse[i])) dots.push([trial.synapse[i], "white", 2.6 - 1.6 * age]);
    });
    return dots;
  }
}

try {
  const data = JSON.parse(element("viewer-data").textContent);
  await new Viewer(data, await unpackAll(data.cell)).load();
} catch (error) {
  say("viewer", `The interactive view needs a browser from 2023 or later, and the whole of this file. (${error})`);
  throw error;
}
