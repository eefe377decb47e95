"""Measured values beside published ones, and the rule that gives each its verdict."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy  # its stats module is slow to load, and does so on first use
from matplotlib.figure import Figure

from dendlearn.analysis.statistics import wilcoxon
from dendlearn.support.arrays import Booleans, Floats

SIGNIFICANCE = 0.05
PUBLISHED_REPLICATES = 10
_DECIMALS = 12  # so that a tie is not decided by rounding error


@dataclass(frozen=True, slots=True)
class Row:
    name: str
    measured: float | None  # None if it is undefined for this cell
    published: float | None = None
    sd: float | None = None
    n: int | None = None
    published_sd: float | None = None
    claim: str | None = None
    p: float | None = None
    verdict: str | None = None


@dataclass(frozen=True, slots=True)
class Findings:
    figure: Figure
    rows: list[Row] = field(default_factory=list)


def measured(name: str, replicates: Floats | float) -> Row:
    values = np.atleast_1d(replicates)
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return Row(name, _rounded(values[0]) if len(values) else None)
    return Row(name, _rounded(values.mean()), sd=_rounded(values.std(ddof=1)), n=len(values))


def _rounded(value: float) -> float:
    return float(f"{round(value, _DECIMALS):.6g}") + 0.0  # never −0


def compared(name: str, replicates: Floats, published: tuple[float, float] | None) -> Row:
    """It differs from a published mean and SD if Welch's test says so.

    More than the paper's ten replicates show how means of ten vary, and the published mean is judged by that.
    """
    row = measured(name, replicates)
    if published is None:
        return row
    row = replace(row, published=published[0], published_sd=published[1])
    if row.n is None:
        return row
    if row.n > PUBLISHED_REPLICATES and row.sd:
        # The prediction interval for the mean of ten new replicates is mean ± t(n − 1) · SD · √(1/10 + 1/n).
        values = replicates[np.isfinite(replicates)]
        scale = values.std(ddof=1) * math.sqrt(1 / PUBLISHED_REPLICATES + 1 / row.n)
        means = scipy.stats.t(row.n - 1, values.mean(), scale)
        p = 2 * float(min(means.cdf(published[0]), means.sf(published[0])))
        low, high = means.interval(1 - SIGNIFICANCE)
        row = replace(row, claim=f"our means of ten: {low:.3g} to {high:.3g}")
    else:
        ours = row.measured, row.sd, row.n
        p = float(
            scipy.stats.ttest_ind_from_stats(*ours, *published, PUBLISHED_REPLICATES, equal_var=False).pvalue
        )
    return replace(row, p=p, verdict="differs" if p < SIGNIFICANCE else "agrees")


def tested(name: str, replicates: Floats, level: float = 0.0) -> Row:
    """With the Wilcoxon p against a level."""
    values = replicates[np.isfinite(replicates)]
    return replace(measured(name, values), p=wilcoxon(values, np.full(len(values), level)))


def claimed(name: str, replicates: Floats, side: str, level: float = 0.0) -> Row:
    """A claim that the values lie on one `side`, ">" or "<", of a level. Only a significant test decides it."""
    row, verdict = tested(name, replicates, level), "inconclusive"
    if row.p is not None and row.p < SIGNIFICANCE:
        verdict = "agrees" if (np.nanmedian(replicates) > level) == (side == ">") else "differs"
    return replace(row, claim=f"{side} {level:g}", verdict=verdict)


def shortened(row: Row) -> Row:
    """A shortened experiment can show a claimed effect. It cannot refute one, nor test a number or a range."""
    is_test_of_claim = row.p is not None and row.published_sd is None
    if row.verdict is None or (is_test_of_claim and row.verdict != "differs"):
        return row
    return replace(row, p=row.p if is_test_of_claim else None, verdict="reduced")


def at_least(name: str, successes: Booleans, share: float) -> Row:
    """A count of replicates, which should be this `share` of them or more."""
    count, needed = int(successes.sum()), math.ceil(round(share * len(successes), 9))
    verdict = "agrees" if count >= needed else "differs"
    return Row(name, float(count), n=len(successes), claim=f"≥ {needed}", verdict=verdict)


def bounded(
    name: str,
    values: Floats | float,
    low: float = -math.inf,
    high: float = math.inf,
    published: float | None = None,
) -> Row:
    """A claim about a single number or a mean, read as a range."""
    value = round(float(np.mean(values)), _DECIMALS)
    claim = (
        f"> {low:g}" if high == math.inf else f"< {high:g}" if low == -math.inf else f"{low:g} to {high:g}"
    )
    verdict = "inconclusive" if math.isnan(value) else "agrees" if low < value < high else "differs"
    return replace(measured(name, values), published=published, claim=claim, verdict=verdict)
