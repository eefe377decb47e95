"""What a reward is compared with."""

from dendlearn.support.arrays import Floats

_BASELINE_UPDATE = 0.2


def surprise(rule: str, reward: float, baselines: Floats, pattern: int) -> float:
    """sdSP expects a reward of 1, so only errors teach. Other rules keep each pattern's running mean in `baselines`."""
    if rule in ("sdsp", "ss-only", "sds-only"):
        return reward - 1.0
    difference = reward - float(baselines[pattern])
    baselines[pattern] += _BASELINE_UPDATE * difference
    return difference
