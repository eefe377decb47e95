import numpy as np
import pytest

import dendlearn as dl
from dendlearn.inputs.binding import draw_patterns

EXCITATORY = np.arange(1000) < 800


def patterns_of(task, seed=0):
    return draw_patterns(task, EXCITATORY, np.random.default_rng(seed))


def pooled(patterns, pattern, trials):
    rng = np.random.default_rng(1)
    return map(np.concatenate, zip(*(patterns.draw(pattern, rng) for _ in range(trials)), strict=True))


def test_two_by_two_is_exclusive_or_and_larger_tasks_have_half_their_patterns_negative():
    assert patterns_of(dl.FeatureBinding(2)).labels.tolist() == [False, True, True, False]
    first, second = (patterns_of(dl.FeatureBinding(7), seed).labels for seed in (0, 1))
    assert (~first).sum() == (~second).sum() == 24
    assert (first != second).any()


def test_each_class_holds_half_of_each_kind_of_synapse():
    x, _, y, _ = patterns_of(dl.FeatureBinding(code="temporal")).synapses  # this code drives all of a class
    assert sorted([*x, *y]) == list(range(1000))
    assert (EXCITATORY[x].sum(), len(x)) == (400, 500)


@pytest.mark.parametrize(("code", "max_rate"), [("rate", 40), ("burst", 20)])
def test_a_feature_drives_the_share_of_synapses_that_keeps_the_mean_rate(code, max_rate):
    driven = [len(synapses) for synapses in patterns_of(dl.FeatureBinding(50, code)).synapses]
    assert np.mean(driven) == pytest.approx(500 * 2.5 / max_rate, rel=0.05)


def test_rate_code_has_background_only_outside_the_stimulus_and_poisson_counts():
    patterns = patterns_of(dl.FeatureBinding(3))
    synapse, time = pooled(patterns, 3 * 1 + 2, 200)
    during = (time >= 100) & (time < 500)
    assert set(synapse[during]) == {*patterns.synapses[1], *patterns.synapses[3 + 2]}
    assert during.sum() / len(set(synapse[during])) / 200 / 0.4 == pytest.approx(40, rel=0.02)
    assert (time < 100).sum() / 200 / 1000 / 0.1 == pytest.approx(1.25, rel=0.03)
    assert ((time >= 500) & (time < 550)).sum() / 200 / 1000 / 0.05 == pytest.approx(1.25, rel=0.03)
    counts = np.bincount(synapse[~during])
    assert counts.var() / counts.mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("task", "spikes", "width"),
    [
        (dl.FeatureBinding(code="burst"), 8, 20),
        (dl.FeatureBinding(code="temporal"), 1, 2.5),
        (dl.FeatureBinding(max_rate=10, events=2), 4, 5),
    ],
)
def test_bumps_have_the_published_size_and_width(task, spikes, width):
    patterns = patterns_of(task)
    synapse, time = pooled(patterns, 0, 200)
    counts, offsets = [], []
    for driven, centres in zip(patterns.synapses[0], patterns.event_times[0], strict=True):
        if (abs(centres - 300) < 130).all() and (abs(np.diff(centres)) > 60).all():
            gaps = time[(synapse == driven) & (time >= 100) & (time < 500), None] - centres
            counts.append(len(gaps) / 200)
            offsets.extend(np.abs(gaps).min(axis=1))
    assert np.mean(counts) == pytest.approx(spikes, rel=0.03)
    assert np.sqrt(np.mean(np.square(offsets))) == pytest.approx(width, rel=0.03)
