// The branches in the order of how much learning changed their synapses.

// A `total` adds up the sizes of the changes, so that a synapse that grew does not hide one that shrank.
function rankBranches(cell, weights, synapses) {
  const branches = new Map();
  for (const synapse of synapses) {
    const [section, change] = [cell.section[cell.synapseSite[synapse]], weights.after[synapse] - weights.before[synapse]];
    if (!branches.has(section)) branches.set(section, { section, count: 0, total: 0, net: [null, null] });
    const branch = branches.get(section);
    branch.count++;
    branch.total += Math.abs(change);
    branch.net[cell.excitatory[synapse]] += change;
  }
  return [...branches.values()].sort((one, other) => other.total - one.total || one.section - other.section);
}

// A row for each, with a bar in the colour that the branch has on the cell.
function listBranches(body, branches, names, scale) {
  const digits = clamp(2 - Math.floor(Math.log10(scale.high)), 0, 8);
  const fixed = (value) => Math.abs(value).toFixed(digits);
  const signed = (value) => (value === null ? "" : (+fixed(value) ? (value > 0 ? "+" : "−") : "") + fixed(value));
  body.replaceChildren();
  branches.forEach(({ section, count, total, net: [inhibitory, excitatory] }, rank) => {
    const row = body.insertRow();
    const button = Object.assign(document.createElement("button"), { type: "button", textContent: names[section] });
    const bar = Object.assign(document.createElement("span"), { className: "bar" });
    Object.assign(bar.style, { width: `${(100 * total) / scale.high}%`, background: scale.colour(total) });
    row.dataset.section = section;
    for (const content of [rank + 1, button, count, fixed(total), signed(excitatory), signed(inhibitory)]) row.insertCell().append(content);
    row.cells[3].append(bar);
  });
}
