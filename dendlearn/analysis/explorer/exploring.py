"""The explorer by itself, for a notebook or a file."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from dendlearn.analysis.explorer.filling import explorer_contents
from dendlearn.plots.viewer.markup import notebook_frame, viewer_page
from dendlearn.support.arguments import validated
from dendlearn.support.output import require_free, write_new
from dendlearn.support.text import StrPath
from dendlearn.training.run import Run, run_title
from dendlearn.training.store.opening import load_run


@validated
@dataclass(frozen=True, eq=False)
class Explorer:
    """An interactive view of a trained cell at work, as `explore` gives it. A notebook displays it.

    Attributes:
        title: The cell and the task, in words.
        html: The whole page, which needs no other file and no network.

    Example:
        >>> run = dl.train(cell, dl.FeatureBinding(), replicates=1, epochs=1, test_trials=1)
        >>> dl.explore(run, patterns=[1]).save("explorer.html").name
        'explorer.html'
    """

    title: str
    html: str = field(repr=False)

    def save(self, path: StrPath) -> Path:
        """Write the page to a file that any browser opens, and give its path.

        Args:
            path: The new file. One that exists is never replaced.
        """
        path = Path(path)
        require_free(path.parent, [path.name])
        write_new(path.parent, {path.name: self.html})
        return path

    def _repr_html_(self) -> str:
        return notebook_frame(self.title, self.html)


@validated
def explore(
    run: Run | StrPath,
    *,
    replicates: Iterable[int] | None = None,
    patterns: Iterable[int] | None = None,
    workers: int | None = None,
) -> Explorer:
    """Simulate a run's patterns before and after learning, and show the voltage spreading over the cell in 3-D.

    Every replicate shows the same patterns, each with the input of its first test trial. Unless you name both
    replicates and patterns, the explorer holds as many as fit in 10 MB, and always all four of a 2×2 task. If you
    name both, it holds them all, up to 200 MB.

    Args:
        run: A run of `train` or `fit` on a cell with a morphology, or its folder.
        replicates: The numbers of the replicates to show, from 0. The default is the first ones.
        patterns: The numbers of the patterns to show, from 0. In a fit they are the positions of trials in the
            recording. The default is the first ones of each label, and in a fit those that these replicates held out.
        workers: How many cores to use. The default is all of them, up to four.

    Example:
        >>> run = dl.train(cell, dl.FeatureBinding(), replicates=1, epochs=1, test_trials=1)
        >>> dl.explore(run, replicates=[0], patterns=[1, 2])
        Explorer(title='synthetic-l23, active model: 2×2 rate code')
    """
    run = run if isinstance(run, Run) else load_run(run)
    title = run_title(run)
    return Explorer(title, viewer_page(title, explorer_contents(run, replicates, patterns, workers)))
