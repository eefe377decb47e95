"""The two reduced neurons learn which pairs of features to fire for, from bursts and from rates."""

import argparse

import dendlearn as dl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--epochs", type=int, default=150)
epochs = parser.parse_args().epochs

for model in ("urbanczik-senn", "schiess"):
    for code in ("burst", "rate"):
        run = dl.train(dl.ReducedCell(model), dl.FeatureBinding(code=code), replicates=4, epochs=epochs)
        print(f"{model:<16}{code:<7}{run.accuracy.mean():.0%}")
