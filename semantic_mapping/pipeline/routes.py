"""Who sends what to whom. Offline a route is a function call, and live it is a private topic."""

from dataclasses import dataclass

from semantic_mapping.core.datatypes import (
    Contact,
    Continuity,
    Corrections,
    Frame,
    Localisation,
    Observation,
    Odometry,
    PoseConstraint,
    Refinement,
    Revision,
    Sightings,
    Surfaces,
    Traction,
    Verdicts,
)
from semantic_mapping.core.shapes import Lost, Submap
from semantic_mapping.maps.annotations import Clearing, Zones
from semantic_mapping.pipeline.corrections import CorrectionUpdate

Item = (
    Frame
    | Odometry
    | Revision
    | Observation
    | Surfaces
    | Contact
    | Traction
    | Submap
    | PoseConstraint
    | Localisation
    | Lost
    | Sightings
    | Verdicts
    | Zones
    | Clearing
    | CorrectionUpdate  # the runner or the node applies it, and its stages take `Corrections`
    | Corrections
    | Refinement  # these two are for the runner or the node, to convert its outputs
    | Continuity
)

FRONT_END, OCCUPANCY, FRICTION = "ingest", "occupancy", "friction"
LANDMARKS, PERSISTENCE, PLACES = "landmarks", "persistence", "relocalization"


@dataclass(frozen=True)
class Route:
    name: str
    sender: str
    kinds: tuple[type, ...]
    receivers: tuple[str, ...]  # offline, in this order


ROUTES = (
    Route("frames", FRONT_END, (Frame, Refinement), (OCCUPANCY,)),
    Route(
        "observations",
        FRONT_END,
        (Odometry, Revision, Observation, Refinement),
        (LANDMARKS, PLACES),
    ),
    Route("surfaces", FRONT_END, (Surfaces, Refinement), (FRICTION,)),
    Route("contacts", FRONT_END, (Contact, Traction), (FRICTION,)),
    Route("submaps", FRONT_END, (Submap,), (PLACES,)),
    Route("constraints", PLACES, (PoseConstraint,), (LANDMARKS,)),
    Route("localisation", PLACES, (Localisation, Lost), (LANDMARKS,)),
    Route("sightings", LANDMARKS, (Sightings,), (PERSISTENCE,)),
    Route("verdicts", PERSISTENCE, (Verdicts,), (LANDMARKS,)),
    Route("corrections", LANDMARKS, (CorrectionUpdate,), (PLACES, FRICTION, OCCUPANCY)),
    Route("zones", LANDMARKS, (Zones,), (FRICTION, OCCUPANCY)),
    Route("clearings", LANDMARKS, (Clearing,), (OCCUPANCY,)),
)
