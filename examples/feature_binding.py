"""Active, passive and point neurons learn 2×2 feature binding on the bundled synthetic cell: `make demo`.

No single feature predicts the answer, so a neuron that sums its inputs at one point stays near chance.
Training is cut to fit into two minutes; the paper uses 1000 epochs.
"""

import argparse
from itertools import count
from pathlib import Path

import dendlearn as dl


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=250)
    parser.add_argument("--replicates", type=int, default=8)
    options = parser.parse_args()
    folder = next(path for n in count(1) if not (path := Path("runs") / f"demo-{n}").exists())

    morphology, task = dl.load_morphology(), dl.FeatureBinding(size=2, code="rate")
    runs = {
        model: dl.train(dl.Cell(morphology, model), task, out=folder / model, progress=True, **vars(options))
        for model in ("active", "passive", "point")
    }

    title = f"2×2 rate-coded feature binding on {morphology.label}, {options.epochs} epochs"
    print(f"\n{title}\n{'model':<10}{'accuracy':>10}{'SD':>6}{'replicates':>12}")
    for model, run in runs.items():
        print(
            f"{model:<10}{run.accuracy.mean():>10.1%}{100 * run.accuracy.std(ddof=1):>6.1f}{len(run.accuracy):>12}"
        )
    dl.plot_runs(runs, title).savefig(folder / "comparison.png", dpi=150)
    print(f"\nFigure: {folder / 'comparison.png'}")


if __name__ == "__main__":
    main()
