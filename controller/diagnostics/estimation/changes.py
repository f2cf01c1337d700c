"""When an observation does not fit what was believed: which one thing has most likely changed.

Faults come one at a time, but a Gaussian belief would spread the surprise thinly over every pump and the main. So each
single cause is scored by how well it would explain the surprise (after Willsky and Jones, 1976), and the belief is
loosened along the likely ones only. Causes that the readings cannot tell apart are all loosened, and later duties
settle the matter.
"""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from controller.diagnostics.estimation.equations import (
    BLOCKAGE,
    EFFICIENCY_LOSS,
    FIRST_PUMP,
    FRICTION,
    HEAD_LOSS,
    STATIC,
    Solution,
    slot,
)
from controller.diagnostics.estimation.observation import Observation
from controller.model.curve import Floats

_BETTER_THAN_NEW = 0.02  # a pump seldom regains more than it had lost
_FAR = 100.0  # chi-squared
_CONTENDS, _MOST_SOLVED = 0.75, 14  # of the best score; and how many causes are then solved in full
_RIVAL = 0.1  # a cause less likely than this, beside the best, is dropped
_SUDDEN = 0.08  # of the flow: a smaller step is wear, which can also cost flow at the same head and power


class Cause(NamedTuple):
    """It moves one or two terms of the state, each by about its size."""

    odds: float
    terms: tuple[int, int]
    sizes: tuple[float, float]
    least: float = 0.0  # step that it can take, in its size
    lean: float = 0.0  # how far the second term moves with the first, in its size


def loosened(
    seen: Observation,
    solution: Solution,
    prior: Floats,
    familiar: Collection[int],
    solve: Callable[[Floats], Solution | None],
) -> Floats:
    """What to add to the covariance. `solve` solves again with such an addition.

    `familiar` holds the places of the pumps that have been measured before.
    """
    causes = list(_causes(seen, prior, familiar))
    terms, sizes = np.array([cause.terms for cause in causes]), np.array([cause.sizes for cause in causes])
    shapes = np.array([[[1.0, cause.lean], [0.0, 1.0]] for cause in causes]) * sizes[:, None, :]  # cause, step, term

    def spread_of(at: int, steps: Floats) -> Floats:
        extra = np.zeros((prior.size, prior.size))
        np.add.at(extra, np.ix_(terms[at], terms[at]), shapes[at].T @ steps @ shapes[at])
        return extra

    effects = shapes @ solution.sensitivity.T[terms]
    weighted = effects @ solution.precision
    spreads = np.linalg.inv(np.eye(2) + weighted @ effects.transpose(0, 2, 1))
    pulls = weighted @ solution.innovation
    steps = np.einsum("kij,kj->ki", spreads, pulls)
    scores = ((steps * pulls).sum(axis=1) + np.log(np.linalg.det(spreads))) / 2
    if solution.misfit > _FAR:  # curves are not straight over so long a step
        likely = [at for at in np.argsort(-scores)[:_MOST_SOLVED].tolist() if scores[at] >= _CONTENDS * scores.max()]
        scores[:] = -np.inf
        for at in likely:
            if (exact := solve(spread_of(at, np.eye(2)))) and exact.settled:
                steps[at] = shapes[at] @ exact.sensitivity.T[terms[at]] @ exact.precision @ exact.innovation
                scores[at] = (np.linalg.slogdet(exact.precision)[1] - exact.misfit) / 2

    scores += np.log([cause.odds for cause in causes])
    scores[np.abs(steps[:, 0]) < [cause.least for cause in causes]] = -np.inf
    reached = np.where(sizes > 0, prior[terms] + np.einsum("ki,kij->kj", steps, shapes), np.inf)
    scores[(reached.min(axis=1) < -_BETTER_THAN_NEW) & (terms[:, 0] >= FIRST_PUMP)] += np.log(0.01)
    scores[(terms[:, 0] == FRICTION) & (reached[:, 0] < -1)] = -np.inf  # less than none
    rivals = np.flatnonzero(scores > scores.max() + np.log(_RIVAL))
    chances = np.exp(scores[rivals] - scores.max())
    extra = np.zeros((prior.size, prior.size))
    for at, chance in zip(rivals.tolist(), chances / chances.sum(), strict=True):
        extra += chance * spread_of(at, np.outer(steps[at], steps[at]) + spreads[at] + 0.05 * np.eye(2))
    return extra


def _causes(seen: Observation, prior: Floats, familiar: Collection[int]) -> Iterator[Cause]:
    yield Cause(1.0, (FRICTION, FRICTION), (1.5, 0.0))
    yield Cause(0.1, (STATIC, STATIC), (0.15, 0.0))
    for pump in seen.running:
        h, e, b = (slot(pump.place, term) for term in (HEAD_LOSS, EFFICIENCY_LOSS, BLOCKAGE))
        yield Cause(1.0, (e, e), (0.1, 0.0))
        yield Cause(0.3, (h, h), (0.05, 0.0))
        yield Cause(0.3, (e, h), (0.1, 0.025), lean=1.0)
        if prior[b] > _SUDDEN / 2:  # a blockage grows, or clears
            yield Cause(10.0, (b, b), (0.3, 0.0))
        elif pump.place in familiar:
            yield Cause(1.0, (b, b), (0.3, 0.0), least=_SUDDEN / 0.3)
