"""A written page and the numbers on it."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dendlearn.support.packages import pandas

if TYPE_CHECKING:
    from pandas import DataFrame

PAGE = "index.html"


@dataclass(frozen=True, slots=True)
class Report:
    """The page that `report`, `reproduce` or `compare` wrote, and the numbers on it.

    Attributes:
        rows: A dict for each measured quantity, as in the folder's `result.json`. Its `name` states the unit, and
            `measured` is the value, or the mean of `n` replicates whose standard deviation is `sd`. `published` and
            `published_sd` are a paper's figures, `claim` is a range or a bound that the value is held against, `p` is
            that of a statistical test, and `verdict` is its outcome. Whatever does not apply is None.
        page: The path of the HTML page, which opens in a browser without a network.

    Example:
        >>> run = dl.train(dl.ReducedCell("schiess"), dl.FeatureBinding(), replicates=2, epochs=1, test_trials=1)
        >>> found = dl.report(run, "reports/short")
        >>> found.page.as_posix(), found.rows[0]["n"]
        ('reports/short/index.html', 2)
        >>> found.to_dataframe()["name"].tolist()
        ['test accuracy (%)']
    """

    rows: list[dict[str, Any]]
    page: Path

    def to_dataframe(self) -> "DataFrame":
        """Give the rows as a pandas DataFrame, with a column for each of their keys."""
        return pandas().DataFrame(self.rows)
