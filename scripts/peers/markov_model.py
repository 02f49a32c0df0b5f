"""The peer for rates: deeptime's Bayesian Markov model of an angle in radians."""

import numpy as np
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import BayesianMSM

BINS = 48


def slowest_times(angle: np.ndarray, lag: int) -> np.ndarray:
    """100 draws, in rows."""
    states = (angle % (2 * np.pi) * BINS / (2 * np.pi)).astype(int) % BINS
    counts = TransitionCountEstimator(lag, "effective").fit_fetch(states).submodel_largest()
    posterior = BayesianMSM(n_samples=100).fit_fetch(counts)
    return np.array([model.timescales(1)[0] for model in posterior.samples])
