"""A fitted plasticity kernel: ∂v_soma/∂w for one presynaptic spike, from what its synapse can know."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from dendlearn.cell.synapses import KINDS
from dendlearn.kernels.extension import Extension, columns_of
from dendlearn.support.arguments import public
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError
from dendlearn.support.output import write_new
from dendlearn.support.tables import format_table
from dendlearn.support.text import StrPath, read_versioned_json

FORMAT_VERSION = 1
DOMAINS = ("basal", "apical", "soma")

POOR_R2 = 0.6  # the shipped kernels have 0.9 or more, and a CA1 cell with 0.69 learns well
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


@public
@dataclass(frozen=True, eq=False)
class Kernel:
    """Legendre coefficients for each (kind, domain), and the cell that they belong to.

    `r2` is the squared correlation with the true gradient over all synapses of held-out simulations.
    """

    cell: dict[str, Any]
    r2: float
    time_only: dict[Group, Floats] = field(repr=False)
    local: dict[Group, Floats] = field(repr=False)  # [lag, voltage]; none for synapses on the soma
    scores: dict[str, Any] = field(repr=False)
    method: dict[str, Any] = field(repr=False)
    extended: dict[Group, Extension] = field(default_factory=dict, repr=False)

    def __call__(self, kind: str, domain: str, lag: ArrayLike, local: ArrayLike | None = None) -> Floats:
        """mV/nS for a spike `lag` ms before the credited time; without `local` mV, the time-only kernel."""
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
        """CSV of the fit at every whole ms and mV."""
        lag, local = (grid.ravel() for grid in np.meshgrid(LAGS, LOCALS, indexing="ij"))
        rows = (
            (*group, int(t), int(v), f"{value:.5g}")
            for group in self.time_only
            for t, v, value in zip(lag, local, self(*group, lag, local), strict=True)
        )
        return format_table(("kind", "domain", "lag_ms", "local_mV", "fit_mV_per_nS"), rows)

    def save(self, path: StrPath) -> None:
        """Write a new JSON file."""
        write_new(Path(path).parent, {Path(path).name: format_kernel(self)})


def format_kernel(kernel: Kernel) -> str:
    fits = [
        {
            "kind": group[0],
            "domain": group[1],
            "time_only": coefficients.tolist(),
            "local": kernel.local[group].tolist() if group in kernel.local else None,
            **({"extended": _format_extension(kernel.extended[group])} if kernel.extended else {}),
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
    return json.dumps(document, indent=1) + "\n"


def _format_extension(extension: Extension) -> dict[str, Any]:
    return {"variables": extension.variables, "values": extension.values.tolist()}


def _read_extension(stored: dict[str, Any]) -> Extension:
    variables = tuple(stored["variables"])
    return Extension(variables, _coefficients(stored["values"], columns_of(variables).shape))


@public
def load_kernel(path: StrPath) -> Kernel:
    """Read a kernel that `Kernel.save` or `dendlearn kernel fit` wrote."""
    document = read_versioned_json(path, "kernel", FORMAT_VERSION)
    try:
        fits = {(fit["kind"], fit["domain"]): fit for fit in document["fits"]}
        if not fits or not all(kind in KINDS and domain in DOMAINS for kind, domain in fits):
            raise ValueError("its fits are missing or of unknown synapses")
        return Kernel(
            cell={key: document["cell"][key] for key in ("morphology", "model", "fingerprint")},
            r2=float(document["r2"]),
            time_only={
                group: _coefficients(fit["time_only"], (TIME_DEGREE + 1,)) for group, fit in fits.items()
            },
            local={
                group: _coefficients(fit["local"], (LOCAL_DEGREE + 1,) * 2)
                for group, fit in fits.items()
                if fit["local"] is not None
            },
            scores=document["scores"],
            method=document["method"],
            extended={
                group: _read_extension(fit["extended"]) for group, fit in fits.items() if "extended" in fit
            },
        )
    except (KeyError, TypeError, ValueError) as error:
        problem = f"no entry {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: a damaged kernel ({problem}). Fit it again.") from None


def _coefficients(stored: Any, shape: tuple[int, ...]) -> Floats:
    coefficients = np.array(stored, dtype=float)
    if coefficients.shape != shape or not np.isfinite(coefficients).all():
        raise ValueError(f"a fit is not {' × '.join(map(str, shape))} finite numbers")
    return coefficients
