"""The measures of the paper's Section 6, for one query."""

from typing import NamedTuple

import numpy as np

TIE = 1e-5  # scores within this share of each other count as equal


class Truth(NamedTuple):
    """The reference scores of some nodes, each known to within its margin."""

    scores: np.ndarray
    margins: np.ndarray

    def at(self, places: np.ndarray) -> "Truth":
        return Truth(self.scores[places], self.margins[places])

    def best(self, k: int) -> "Truth":
        """The k highest, in order, or all that are above zero."""
        places = np.flatnonzero(self.scores > 0)
        return self.at(places[np.argsort(-self.scores[places], kind="stable")[:k]])

    def tied_with(self, score: float, margin: float) -> np.ndarray:
        slack = np.maximum(np.maximum(self.margins, margin), TIE * np.maximum(self.scores, score))
        return np.abs(self.scores - score) <= slack


def precision(listed: Truth, best: Truth) -> float:
    """The share of the true top k that the list fills. A tie with the k-th node is a hit."""
    count, last = len(best.scores), best.scores[-1]
    hits = (listed.scores >= last) | (
        listed.tied_with(last, best.margins[-1]) & (listed.scores > 0)
    )
    return float(hits[:count].sum() / count)


def _discounted_gain(scores: np.ndarray) -> float:
    return float(np.sum((2.0**scores - 1) / np.log2(np.arange(len(scores)) + 2)))


def ndcg(listed: Truth, best: Truth) -> float:
    return _discounted_gain(listed.scores) / _discounted_gain(best.scores)


def kendall_tau(listed: Truth) -> float:
    """Concordant less discordant pairs of the list, over its pairs that are not tied."""
    balance = pairs = 0
    for place, (score, margin) in enumerate(zip(*listed, strict=True)):
        later = Truth(listed.scores[place + 1 :], listed.margins[place + 1 :])
        signs = np.sign(score - later.scores)[~later.tied_with(score, margin)]
        balance, pairs = balance + int(signs.sum()), pairs + len(signs)
    return balance / pairs if pairs else float(len(listed.scores) > 0)
