"""How long an import takes, from an empty cache and again."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.commands import cost_of
from benchmarks.published import packaged_models


def main() -> None:
    usage = "%(prog)s [the arguments of 'dendlearn import', without --out; by default those of L5_TTPC1]"
    if not (arguments := argparse.ArgumentParser(description=__doc__, usage=usage).parse_known_args()[1]):
        arguments = [packaged_models()["L5_TTPC1_cADpyr232_1"]["source"], "--celsius", "34"]
    with tempfile.TemporaryDirectory() as folder:
        for case in ("cold", "warm"):
            cost = cost_of(
                "import", *arguments, "--out", Path(folder, f"{case}.json"), cache=Path(folder, "cache")
            )
            print(f"{case} import: {cost}", flush=True)


if __name__ == "__main__":
    main()
