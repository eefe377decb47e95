"""What a report costs: the time and memory to write it, its size, the time to open it, and its frame rate."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import dendlearn as dl
from benchmarks.commands import cost_of
from benchmarks.common import benchmark_cell
from tests.browsing import chromium

ROUNDS = 3
# How often a second the clock shows a new time.
_PLAY = """async () => {
  const [clock, play, times] = [document.getElementById("clock"), document.getElementById("play"), []];
  let shown = clock.textContent;
  play.click();
  for (const end = performance.now() + 2000; performance.now() < end; ) {
    await new Promise(requestAnimationFrame);
    if (clock.textContent !== shown) times.push(performance.now());
    shown = clock.textContent;
  }
  play.click();
  return 1000 * (times.length - 1) / (times.at(-1) - times[0]);
}"""


def opening_and_playing(page: Path) -> list[float]:
    """In a new browser: the seconds until the first trial is drawn, and the frame rate in two colourings."""
    with chromium() as browser:
        tab = browser.new_page(viewport={"width": 1280, "height": 1000})
        started = time.perf_counter()
        tab.goto(page.as_uri())
        tab.wait_for_selector('#viewer[aria-busy="false"]')
        found = [time.perf_counter() - started]
        tab.locator("#scene").scroll_into_view_if_needed()
        tab.select_option("#speed", "200")  # at which every frame of the screen shows another moment
        for colour in ("voltage", "change"):
            tab.select_option("#colour", colour)
            tab.press("#time", "Home")
            found.append(tab.evaluate(_PLAY))
        return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", type=Path, help="by default, the paper's cell is trained")
    with tempfile.TemporaryDirectory() as scratch:
        if not (runs := parser.parse_args().runs):
            dl.train(benchmark_cell(), dl.FeatureBinding(), out=Path(scratch, "paper"))
            runs = [Path(scratch, "paper")]
        print(
            f"{'':<16}{'report s':>10}{'peak MB':>9}{'page MB':>9}{'open s':>11}{'frames/s':>10}{'with synapses':>15}"
        )
        for run in runs:
            outs = [Path(tempfile.mkdtemp(dir=scratch)) for _ in range(1 + ROUNDS)]  # the first may compile
            costs = [cost_of("report", run, "--out", out) for out in outs]
            seconds, _, peak = np.median(costs[1:], axis=0)
            page = outs[-1] / "index.html"
            opening, plain, dotted = np.median([opening_and_playing(page) for _ in range(ROUNDS)], axis=0)
            size = page.stat().st_size / 1e6
            print(
                f"{run.name:<16}{seconds:>10.1f}{peak:>9.0f}{size:>9.1f}{opening:>11.2f}{plain:>10.0f}{dotted:>15.0f}"
            )


if __name__ == "__main__":
    main()
