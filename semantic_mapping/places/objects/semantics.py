"""The likelihood of an object's labels and scores, given its class and the viewpoint."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.places.objects import planar
from semantic_mapping.places.objects.known_map import KnownMap
from semantic_mapping.places.objects.local_map import LocalObject
from semantic_mapping.places.objects.viewpoint import ViewpointModel, score_vector

_INDEPENDENT_VOTES = 3  # a detector that is wrong about an object tends to stay wrong
_OUTLIERS = 0.02
_ANGLES_RAD = np.linspace(0, 2 * np.pi, 72, endpoint=False)


def semantic_ratios(
    track: LocalObject,
    known: KnownMap,
    wrong_class_probability: float,
    model: ViewpointModel | None,
) -> Array:
    """P(z^sem | class, viewpoint) / P(z^sem) of an unknown object: CxG, as in `Measurement`.

    The viewpoint is that of the track's first sight line.
    """
    votes = np.array([track.votes.get(name, 0) for name in known.class_names])
    votes = votes * min(1, _INDEPENDENT_VOTES / track.hits)
    confusion = wrong_class_probability / max(1, len(votes) - 1)
    table = (((1 - wrong_class_probability) / confusion) ** votes)[:, None]
    if model is not None and track.views:
        table = _with_viewpoints(table, track, known, model)
    return _OUTLIERS + (1 - _OUTLIERS) * table / (known.class_frequencies @ table.mean(1))


def _with_viewpoints(
    by_votes: Array, track: LocalObject, known: KnownMap, model: ViewpointModel
) -> Array:
    """Redistribute the votes' weight among the modelled classes and their viewpoints."""
    rows = [row for row, name in enumerate(known.class_names) if name in model.classes]
    if not rows:
        return by_votes
    log_table = np.zeros((len(rows), len(_ANGLES_RAD)))
    for line, scores in track.views:
        angles_rad = _ANGLES_RAD + planar.direction(line) - planar.direction(track.views[0][0])
        vector = score_vector(scores, model.score_names)
        for index, row in enumerate(rows):
            log_table[index] += model.classes[known.class_names[row]].log_likelihood(
                vector, angles_rad
            )
    modelled, frequencies = np.exp(log_table - log_table.max()), known.class_frequencies[rows]
    table = np.repeat(by_votes, len(_ANGLES_RAD), axis=1)
    table[rows] = modelled * (frequencies @ by_votes[rows, 0]) / (frequencies @ modelled.mean(1))
    return table
