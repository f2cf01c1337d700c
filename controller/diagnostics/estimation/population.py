"""What pumps are usually like, applied to what the readings have left open.

Pumps that have only run together behind one meter could share a loss in many ways. The filter keeps all of those open.
Here its belief is weighed against three kinds of station: pumps of a model all alike, one pump worn, and every pump
different. That is done afresh for each report and never fed back, so an early guess cannot harden into a finding.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.diagnostics.estimation.equations import EFFICIENCY_LOSS, HEAD_LOSS, slot
from controller.model.curve import Floats
from controller.model.performance import Performance

# Standard deviations of the losses of head and of efficiency.
OPEN = (0.08, 0.2)  # the filter's own, before it has seen anything
MODEL = (0.025, 0.03)  # of a model from its data sheet; twice these are near ISO 9906's tolerances
SIBLING = (0.005, 0.012)  # of a sound pump from the others of its model
UNLIKE = (0.025, 0.05)
_WEAR_MEAN = (0.02, 0.09)
_WEAR = ((0.02**2, 0.0006), (0.0006, 0.06**2))  # a covariance
_ODDS = 0.6, 0.25, 0.15  # all alike, one worn, all different
_SETTLED = 0.004  # an error below which none of this matters


class _Cases(NamedTuple):
    terms: list[int]
    means: Floats
    covariances: Floats
    scores: Floats


class Population:
    def __init__(self, curves: Sequence[Performance]) -> None:
        self._curves = curves
        self._cases = lru_cache(maxsize=8)(self._make_cases)

    def weigh(self, mean: Floats, covariance: Floats, places: tuple[int, ...]) -> tuple[Floats, Floats]:
        """The mixture's mean and covariance. They begin with the state; `places` are the pumps that have been seen."""
        terms, means, covariances, scores = self._cases(places)
        cross = covariance[:, terms]
        if covariance.diagonal()[terms].max() < _SETTLED**2:
            return mean, covariance
        spreads, misses = covariances + cross[terms], means - mean[terms]
        precisions = np.linalg.inv(spreads)
        pulls = np.einsum("kij,kj->ki", precisions, misses)
        scores = scores - ((pulls * misses).sum(axis=1) + np.linalg.slogdet(spreads)[1]) / 2
        chances = np.exp(scores - scores.max())
        chances /= chances.sum()
        pull = chances @ pulls
        between = (pulls - pull).T * chances @ (pulls - pull)
        return mean + cross @ pull, covariance + cross @ (between - np.tensordot(chances, precisions, 1)) @ cross.T

    def _make_cases(self, places: tuple[int, ...]) -> _Cases:
        """Each case enters as a reading of the losses. Its score is less what the filter's own prior made of it."""
        count, each = len(places), np.eye(len(places))
        one_model = np.array([[float(self._curves[a] is self._curves[b]) for b in places] for a in places])
        alike = np.kron(one_model, np.diag(MODEL) ** 2) + np.kron(each, np.diag(SIBLING) ** 2)
        worn = [alike + np.kron(np.diag(pick), _WEAR) for pick in each]
        covariances = np.array([alike, *worn, alike + np.kron(each, np.diag(UNLIKE) ** 2)])
        means = np.vstack([np.zeros(2 * count), np.kron(each, _WEAR_MEAN), np.zeros(2 * count)])
        spreads = covariances + np.kron(each, np.diag(OPEN) ** 2)
        already = np.einsum("ki,kij,kj->k", means, np.linalg.inv(spreads), means) + np.linalg.slogdet(spreads)[1]
        odds = np.log([_ODDS[0], *[_ODDS[1] / count] * count, _ODDS[2]])
        terms = [slot(place, term) for place in places for term in (HEAD_LOSS, EFFICIENCY_LOSS)]
        return _Cases(terms, means, covariances, odds + already / 2)
