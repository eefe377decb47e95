"""A fitted plasticity kernel: ∂v_soma/∂w for one presynaptic spike, from what its synapse can know."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, NotRequired

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from pydantic import Field, FiniteFloat
from typing_extensions import TypedDict

from dendlearn.cell.synapses import KINDS
from dendlearn.plasticity.kernels.extension import Extension
from dendlearn.support.arguments import OneOf, validated
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError
from dendlearn.support.output import write_new
from dendlearn.support.tables import format_table
from dendlearn.support.text import StrPath, parse_versioned_json, read_text
from dendlearn.support.validation import parse

FORMAT_VERSION = 1
DOMAINS = ("basal", "apical", "soma")

POOR_R2 = 0.6  # the shipped kernels have 0.9 or more, and a CA1 cell with 0.69 learns well
USELESS_R2 = 0.3  # with spiking dendrites it is 0.04
MAX_LAG = 100  # ms
MIN_LOCAL, MAX_LOCAL = -80, 0  # mV; a voltage beyond these counts as the nearer one
LAGS = np.arange(MAX_LAG + 1.0)
LOCALS = np.arange(MIN_LOCAL, MAX_LOCAL + 1.0)

# The polynomials' variables run from −1 to 1 over these ranges, which include the padding.
LAG_RANGE, LOCAL_RANGE = (-1.0, 100.0), (-90.0, 10.0)
LOCAL_DEGREE, TIME_DEGREE = 8, 10

Group = tuple[str, str]  # kind and domain


def scaled(values: ArrayLike, limits: tuple[float, float]) -> Floats:
    return 2 * (np.asarray(values, dtype=float) - limits[0]) / (limits[1] - limits[0]) - 1


@validated
@dataclass(frozen=True, eq=False)
class Kernel:
    """A plasticity kernel: a synapse's estimate of its own effect on the soma, from what it can know locally.

    It predicts the derivative of the somatic voltage by the weight of one presynaptic spike, from how long ago
    that spike came and from the voltage at the synapse. Both are taken at the credited time, which is 2 ms before
    a somatic spike. There is a polynomial for each kind of synapse in each domain. Get a kernel from `kernel_for`,
    `fit_kernel` or `load_kernel`, and call it for its values.

    Attributes:
        cell: The cell that it was fitted for: the name of its `morphology`, its `model`, and a `fingerprint`.
        r2: The squared correlation between the estimated and the true gradient, over the synapses that had a recent
            spike in held-out simulations.
        time_only: For each `(kind, domain)`, the Legendre coefficients of the fit in the lag alone.
        local: The same for the fit in lag and voltage, as `[lag, voltage]`. Synapses on the soma have none.
        scores: That squared correlation for each kind and domain, as in "excitatory basal", and for "time only".
        method: How it was fitted, such as the number of `simulations`, the `seed` and the `somatic_rate_Hz`.
        extended: For each `(kind, domain)`, the fit on further local variables. It is empty unless asked for.

    Example:
        An excitatory spike 10 ms ago counts for more on a depolarised branch, where NMDA receptors are unblocked:

        >>> kernel = dl.kernel_for(cell)
        >>> at_rest, depolarised = kernel("excitatory", "basal", lag=10, local=[-70, -40])
        >>> bool(0 < at_rest < depolarised)
        True
    """

    cell: dict[str, Any]
    r2: float
    time_only: dict[Group, Floats] = field(repr=False)
    local: dict[Group, Floats] = field(repr=False)
    scores: dict[str, Any] = field(repr=False)
    method: dict[str, Any] = field(repr=False)
    extended: dict[Group, Extension] = field(default_factory=dict, repr=False)

    def __call__(self, kind: str, domain: str, lag: ArrayLike, local: ArrayLike | None = None) -> Floats:
        """The estimated derivative of the somatic voltage by the weight of one presynaptic spike.

        Args:
            kind: "excitatory" or "inhibitory".
            domain: "basal", "apical" or "soma".
            lag: How long before the credited time the spike arrived, in ms. Outside 0 to 100, the kernel is 0.
            local: The voltage at the synapse at the credited time, in mV. It is clipped to the range from −80 to 0.
                Without it, or for synapses on the soma, the fit in the lag alone is used.

        Returns:
            The derivative in mV/nS, in the shape to which `lag` and `local` broadcast.
        """
        if (kind, domain) not in self.time_only:
            known = ", ".join(" ".join(group) for group in self.time_only)
            raise InputError(f"This kernel has no fit for {kind} {domain} synapses, only for {known}.")
        lags, voltages = np.broadcast_arrays(lag, 0.0 if local is None else local)
        if local is None or (kind, domain) not in self.local:
            values = legendre.legval(scaled(lags, LAG_RANGE), self.time_only[kind, domain])
        else:
            voltages = scaled(np.clip(voltages, MIN_LOCAL, MAX_LOCAL), LOCAL_RANGE)
            values = legendre.legval2d(scaled(lags, LAG_RANGE), voltages, self.local[kind, domain])
        return np.where((lags >= 0) & (lags <= MAX_LAG), values, 0.0)

    def table(self) -> str:
        """The kernel's values at every whole ms and mV, as the text of a CSV table.

        Example:
            >>> dl.kernel_for(cell).table().splitlines()[0]
            'kind,domain,lag_ms,local_mV,fit_mV_per_nS'
        """
        lag, local = (grid.ravel() for grid in np.meshgrid(LAGS, LOCALS, indexing="ij"))
        rows = (
            (*group, int(t), int(v), f"{value:.5g}")
            for group in self.time_only
            for t, v, value in zip(lag, local, self(*group, lag, local), strict=True)
        )
        return format_table(("kind", "domain", "lag_ms", "local_mV", "fit_mV_per_nS"), rows)

    def save(self, path: StrPath) -> None:
        """Write the kernel to a JSON file, for `load_kernel` and `--kernel`.

        Args:
            path: The new file. An existing one is never replaced.
        """
        write_new(Path(path).parent, {Path(path).name: format_kernel(self)})


def kernel_digest(kernel: Kernel) -> str:
    """Of its coefficients. A run's settings name their kernel by this."""
    fits = (*kernel.time_only.values(), *kernel.local.values(), *(e.values for e in kernel.extended.values()))
    return hashlib.sha256(b"".join(fit.tobytes() for fit in fits)).hexdigest()[:16]


def format_kernel(kernel: Kernel) -> str:
    fits = [
        {
            "kind": group[0],
            "domain": group[1],
            "time_only": coefficients,
            "local": kernel.local.get(group),
            **({"extended": vars(kernel.extended[group])} if kernel.extended else {}),
        }
        for group, coefficients in kernel.time_only.items()
    ]
    document = {
        "format": "dendlearn-kernel",
        "version": FORMAT_VERSION,
        "cell": kernel.cell,
        "r2": kernel.r2,
        "scores": kernel.scores,
        "method": kernel.method,
        "fits": fits,
    }
    return json.dumps(document, indent=1, default=np.ndarray.tolist) + "\n"


@validated
def load_kernel(path: StrPath) -> Kernel:
    """Read a `Kernel` from the file that `Kernel.save` or `dendlearn kernel fit` wrote.

    Args:
        path: The JSON file.

    Example:
        >>> dl.kernel_for(cell).save("kernel.json")
        >>> dl.load_kernel("kernel.json").cell["morphology"]
        'synthetic-l23'
    """
    return parse_kernel(path, read_text(path))


_LOCAL_SIZE = Field(min_length=LOCAL_DEGREE + 1, max_length=LOCAL_DEGREE + 1)


class _StoredFit(TypedDict):
    kind: Annotated[str, OneOf(KINDS)]
    domain: Annotated[str, OneOf(DOMAINS)]
    time_only: Annotated[list[FiniteFloat], Field(min_length=TIME_DEGREE + 1, max_length=TIME_DEGREE + 1)]
    local: Annotated[list[Annotated[list[FiniteFloat], _LOCAL_SIZE]], _LOCAL_SIZE] | None
    extended: NotRequired[Extension]


class _StoredCell(TypedDict):
    morphology: str
    model: str
    fingerprint: str


class _StoredKernel(TypedDict):
    cell: _StoredCell
    r2: float
    scores: dict[str, Any]
    method: dict[str, Any]
    fits: Annotated[list[_StoredFit], Field(min_length=1)]


def parse_kernel(path: StrPath, text: str) -> Kernel:
    document = parse_versioned_json(path, text, "kernel", FORMAT_VERSION)
    stored = parse(_StoredKernel, document, f"{path}: a damaged kernel:", "Fit it again.")
    fits = {(fit["kind"], fit["domain"]): fit for fit in stored["fits"]}
    return Kernel(
        cell=dict(stored["cell"]),
        r2=stored["r2"],
        time_only={group: np.array(fit["time_only"]) for group, fit in fits.items()},
        local={group: np.array(fit["local"]) for group, fit in fits.items() if fit["local"]},
        scores=stored["scores"],
        method=stored["method"],
        extended={group: fit["extended"] for group, fit in fits.items() if "extended" in fit},
    )
