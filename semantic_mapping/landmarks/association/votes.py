"""Class evidence through a confusion matrix, over a set of classes that grows."""

import numpy as np

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.geometry import Array
from semantic_mapping.settings.landmarks import DetectorSettings, split_confusion

_MOST_VOTES = 20.0  # class errors are correlated, so the evidence is capped at this many votes


class Confusion:
    """`matrix[true, named]` is the probability that class `true` is reported as `named`."""

    def __init__(self, detector: DetectorSettings) -> None:
        self.names: list[str] = []
        self._columns: dict[str, int] = {}
        self._wrong = detector.wrong_class_probability
        self._known = [split_confusion(entry) for entry in detector.confusions]
        self._build()

    def column(self, name: str) -> int:
        """The index of a class, which is added if it is new."""
        if name not in self._columns:
            key = canonical(name)
            if key not in self._columns:
                self._columns[key] = len(self.names)
                self.names.append(name)
                self._build()
            self._columns[name] = self._columns[key]
        return self._columns[name]

    def set_wrong_class_probability(self, probability: float) -> None:
        self._wrong = probability
        self._build()

    def beliefs(self, votes: Array) -> Array:
        """P(true class) for each row of votes, a sum of weighted score vectors (eq. 16)."""
        powers = _MOST_VOTES / np.maximum(votes.sum(axis=1, keepdims=True), _MOST_VOTES)
        logs = powers * (votes @ self._log_matrix.T)
        odds = np.exp(logs - logs.max(axis=1, keepdims=True, initial=-np.inf))
        return odds / odds.sum(axis=1, keepdims=True)

    def likelihoods(self, scores: Array, votes: Array) -> Array:
        """p(class scores | landmark) of eq. 6, for K detections by N landmarks."""
        return scores @ (self.beliefs(votes) @ self.matrix).T

    def _build(self) -> None:
        count = len(self.names)
        matrix = np.full((count, count), self._wrong / max(count - 1, 1))
        np.fill_diagonal(matrix, 1 - self._wrong)
        for true, named, probability in self._known:
            row, column = self._columns.get(canonical(true)), self._columns.get(canonical(named))
            if row is not None and column is not None and row != column:
                matrix[row, row] = max(matrix[row, row] + matrix[row, column] - probability, 0.01)
                matrix[row, column] = probability
        self.matrix, self._log_matrix = matrix, np.log(matrix)
