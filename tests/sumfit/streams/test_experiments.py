"""Short versions of the paper's experiments."""

import numpy as np

from scripts import stream_experiments as experiments


def test_the_combiner_of_nine_hosts_converges_sooner_than_one_host():
    _, found = experiments.nine_hosts(rows_each=300, knots=40)
    pooled, alone, truth = found["combiner"], found["host 1 alone"], list(experiments.COEFFICIENTS.values())
    assert (pooled[0, 2] - pooled[0, 1] < alone[-1, 2] - alone[-1, 1]).all()
    assert np.square(pooled[:, 0] - truth).mean() < np.square(alone[:, 0] - truth).mean() / 3
    assert np.abs(pooled[-1, 0] - truth).max() < 0.12


def test_online_means_and_intervals_coincide_with_a_batch_refit_of_each_window():
    _, truth, online, refitted = experiments.linear_window(batch=10)
    gaps = np.abs(online - refitted) / (refitted[:, 2:] - refitted[:, 1:2])
    assert gaps[:, 0, :2].max() < 1e-6 and gaps.max() < 0.08
    assert experiments.covered(online, truth) > 0.8


def test_a_windows_bands_follow_a_changing_curve():
    truths, bands = experiments.curve_window(batch=40)
    assert experiments.covered(bands, truths) > 0.9
    assert np.sqrt(np.square(bands[:, 0] - truths).mean(axis=1)).max() < 0.2


def test_the_reweighted_mean_follows_shifting_coefficients():
    _, _, errors = experiments.reweighting(steps_each=200, stages=2, rate=0.03)
    assert errors[49] < 0.15 and errors[50] > 0.2 and errors[99] < 0.15
