"""The safeguarded Newton steps, on a Poisson rate whose best log is 0."""

import numpy as np
import pytest

from gwpr.core.engine import newton, verdicts


def climb(guess, fallback):
    trials = []

    def evaluate(beta, active):
        trials.append(beta[0, 0])
        return (beta - np.exp(beta))[0], 1 - np.exp(beta), np.exp(beta)[None]

    start, safe = np.array([[guess]]), np.array([[fallback]])
    height, verdict = (safe - np.exp(safe))[0], np.array([verdicts.OK])
    return newton.maximise(evaluate, start, safe, height, verdict, 1e-7), trials


def test_a_good_guess_is_followed_although_the_fallback_is_higher():
    top, trials = climb(0.01, 1e-5)
    assert abs(top.beta[0, 0]) < 1e-13 and len(trials) <= 3


@pytest.mark.parametrize("guess", [-30.0, -3.0, 3.0, 200.0, np.nan])
def test_a_wild_guess_gives_way_to_the_fallback(guess):
    top, trials = climb(guess, 0.5)
    assert abs(top.beta[0, 0]) < 1e-13 and top.verdict[0] == verdicts.OK and len(trials) < 9
