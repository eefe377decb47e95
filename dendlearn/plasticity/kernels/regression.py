"""From samples to a scored kernel, in sums that can be saved at any point."""

from dataclasses import replace
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell, fingerprint
from dendlearn.plasticity.kernels.averages import Averages
from dendlearn.plasticity.kernels.credit import ExtendedCredit, KernelCredit, credit_limits, synapse_groups
from dendlearn.plasticity.kernels.extension import NormalEquations
from dendlearn.plasticity.kernels.kernel import DOMAINS, Kernel
from dendlearn.plasticity.kernels.sampling import Sample
from dendlearn.plasticity.kernels.scoring import Score
from dendlearn.support.arrays import Floats

_CHOOSING_EVERY = 3  # of the fitted simulations, one in so many chooses the extended kernel's variables


class Regression:
    """Call `add` for each fitted sample, `fit`, `score` for each held-out sample, and `scored`."""

    def __init__(self, cell: Cell, *, extended: bool) -> None:
        self._cell, self._limits = cell, credit_limits(cell)
        self._groups, synapse_group = synapse_groups(cell)
        self._averages = Averages(synapse_group)
        self._equations = NormalEquations(synapse_group) if extended else None
        names = ["local", "time_only"] + ["local_clipped", "extended", "extended_clipped"] * extended
        self._scores = {name: Score(synapse_group) for name in names}
        self._tried: dict[str, Any] = {}

    def sums(self) -> dict[str, Floats]:
        sums = {"sums": self._averages.sums, "counts": self._averages.counts}
        sums |= {name: score.moments for name, score in self._scores.items()}
        return sums | ({"equations": self._equations.sums} if self._equations else {})

    def add(self, sample: Sample) -> None:
        self._averages.add(sample)
        if self._equations:
            # Clipped as the rule clips it, or a few huge gradients would decide the whole fit.
            target = np.clip(sample.summed_gradient, *self._limits)
            self._equations.add(sample.design, target, for_choosing=sample.simulation % _CHOOSING_EVERY == 0)

    def fit(self) -> None:
        cell, numbered, extended = self._cell, list(enumerate(self._groups)), {}
        if self._equations:
            for number, group in numbered:
                extended[group], self._tried[" ".join(group)] = self._equations.choose(number)
        self._kernel = Kernel(
            cell={"morphology": cell.morphology.label, "model": cell.model, "fingerprint": fingerprint(cell)},
            r2=0.0,
            time_only={group: self._averages.fit_time_only(n) for n, group in numbered},
            # At the credited time the soma is always near threshold, so its voltage tells nothing.
            local={
                (kind, domain): self._averages.fit_local(n, kind)
                for n, (kind, domain) in numbered
                if domain != "soma"
            },
            scores={},
            method={},
            extended=extended,
        )
        self._local, self._time_only = (KernelCredit(self._kernel, cell, time_only=t) for t in (False, True))
        self._extended = ExtendedCredit(self._kernel, cell) if extended else None

    def score(self, sample: Sample) -> None:
        spikes, true = (sample.synapse, sample.lag, sample.local), sample.summed_gradient
        local = self._local(*spikes)
        pairs = {"local": (local, true), "time_only": (self._time_only(*spikes), true)}
        if self._extended:
            extended, clipped = self._extended(sample.design), np.clip(true, *self._limits)
            pairs |= {
                "local_clipped": (local, clipped),
                "extended": (extended, true),
                "extended_clipped": (extended, clipped),
            }
        active = np.unique(sample.synapse)
        for name, pair in pairs.items():
            self._scores[name].add(active, *pair)

    def scored(self, method: dict[str, Any]) -> Kernel:
        local = self._scores["local"]
        scores: dict[str, Any] = {" ".join(group): local.r2(n) for n, group in enumerate(self._groups)}
        scores["time only"] = self._scores["time_only"].r2()
        if self._extended:
            scores["by domain"] = {name: self._by_domain(score) for name, score in self._scores.items()}
            scores["each variable alone"] = self._tried
        return replace(self._kernel, r2=local.r2(), scores=scores, method=method)

    def _by_domain(self, score: Score) -> dict[str, float]:
        members = {
            domain: [n for n, group in enumerate(self._groups) if group[1] == domain] for domain in DOMAINS
        }
        return {"all": score.r2()} | {
            domain: score.r2(groups) for domain, groups in members.items() if groups
        }
