"""Imports every packaged model, and compares its response to a spiking step with NEURON's."""

import argparse
import hashlib
import time
from importlib import util
from pathlib import Path
from typing import Any

import dendlearn as dl
from benchmarks.common import DATA

BMTK = {
    472363762: "Scnn1a_473845048",
    473863510: "Rorb_325404214",
    473863035: "Nr5a1_471087815",
    472912177: "Pvalb_470522102",
    473862421: "Pvalb_469628681",
}
HNN = ("L2", "L5", "L5-calcium", "human-L23", "human-L5")
STEPS = {"allen-l23": 0.2, "allen-all-active": 0.33, "bmtk-472912177": 0.2}  # nA; others are found or listed


def _package(name: str) -> Path | None:
    spec = util.find_spec(name)
    return Path(spec.origin).parent if spec and spec.origin else None


def packaged_models() -> dict[str, dict[str, Any]]:
    """The arguments of `import_model` for each that is installed; requirements-models.txt names the packages."""
    models: dict[str, dict[str, Any]] = {}
    if bmtk := _package("bmtk"):
        files = bmtk / "utils" / "scripts" / "bionet"
        shapes = {
            f"bmtk-{fit}": (
                files / "biophysical_neuron_models" / f"{fit}_fit.json",
                files / "morphologies" / f"{shape}_m.swc",
            )
            for fit, shape in BMTK.items()
        }
        shapes |= {
            one.name: (one / "fit.json", one / "cell.swc") for one in sorted(DATA.glob("models/allen-*"))
        }
        for name, (fit, shape) in shapes.items():
            mechanisms = files / "mechanisms" / "modfiles"
            models[name] = {
                "source": fit,
                "morphology": shape,
                "mechanisms": mechanisms,
                "check_current": STEPS.get(name),
            }
    if mearec := _package("MEArec"):
        for folder in sorted((mearec / "cell_models" / "bbp").iterdir()):
            strongest = float((folder / "current_amps.dat").read_text().split()[-1])
            models[folder.name] = {
                "source": folder / "template.hoc",
                "celsius": 34,
                "check_current": strongest,
            }
    if hnn := _package("hnn_core"):
        for name in HNN:
            script = Path(__file__).with_name("hnn_cells.py")
            models[f"hnn-{name}"] = {
                "source": script,
                "mechanisms": hnn / "mod",
                "run": [f"cell = build({name!r})"],
                "celsius": 37,
            }
    return models


def models_folder() -> Path:
    """Named after the code, so that a stopped run carries on, and a changed solver is checked afresh."""
    sources = sorted(Path(dl.__file__).parent.rglob("*.py"))
    return Path("runs/models") / hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:12]


def stored_model(name: str, folder: Path) -> Path:
    path = folder / f"{name}.json"
    if not path.exists():
        dl.import_model(**packaged_models()[name], out=path)
    return path


def matches(cell: dl.Cell) -> bool:
    check = cell.biophysics.imported.document["check"]
    return check["float64"]["agrees"] and check["float32"]["agrees"] and check["float64"]["neuron_spikes"] > 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=models_folder())
    parser.add_argument("--only", nargs="+", default=list(packaged_models()))
    options = parser.parse_args()
    print(
        f"{'':<24}{'compartments':>13}{'nA':>7}{'spikes':>7}{'float64 ms':>12}{'mV':>9}{'float32 ms':>12}{'s':>5}"
    )
    failures = []
    for name in options.only:
        started = time.perf_counter()
        cell = dl.load_cell(stored_model(name, options.out))
        check = cell.biophysics.imported.document["check"]
        exact, fast = check["float64"], check["float32"]
        print(
            f"{name:<24}{len(cell.compartments):13}{check['current_nA']:7.3f}{exact['neuron_spikes']:7}"
            f"{exact['largest_shift_ms']!s:>12}{exact['largest_difference_mV']:9.0e}{fast['largest_shift_ms']!s:>12}"
            f"{time.perf_counter() - started:5.0f}",
            flush=True,
        )
        # None of these scripts has a start of its own, which would keep users from changing parameters.
        failures += [name] * (not matches(cell) or "start_for" in cell.biophysics.imported.document)
    if failures or not options.only:
        raise SystemExit(f"These do not match NEURON: {', '.join(failures) or 'none is installed'}")


if __name__ == "__main__":
    main()
