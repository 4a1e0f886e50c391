"""A saved map that can be asked and edited."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.datatypes import State, Voxels
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.grid import Grid
from semantic_mapping.core.paths import user_path
from semantic_mapping.landmarks.saved import empty_state, saved_landmarks
from semantic_mapping.maps.annotations import Annotations, Change, Region
from semantic_mapping.maps.clearance import Clearances
from semantic_mapping.maps.edit_file import parse_edits
from semantic_mapping.maps.edits import apply_edits
from semantic_mapping.maps.find import Found, Surroundings, ranked
from semantic_mapping.maps.objects import MapObject, edited, saved_objects, state_with
from semantic_mapping.maps.words import select
from semantic_mapping.maps.zones import with_keep_out
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.saved import VOXEL_ARRAYS, saved_route, saved_voxels
from semantic_mapping.storage.damage import naming
from semantic_mapping.storage.map_file import keep_previous, load_map, save_map

_log = logging.getLogger(__name__)


class SemanticMap:
    def __init__(
        self, sections: Mapping[str, State], settings: Settings | None = None, name: str = ""
    ) -> None:
        """`settings` describe the robot, and `name` stands for the map in messages."""
        self.sections, self.settings, self.name = dict(sections), settings or Settings(), name
        with naming(name):
            self.objects: list[MapObject] = saved_objects(sections)
            self.annotations = Annotations.read(sections.get("landmarks"))

    @classmethod
    def load(cls, path: str | Path, settings: Settings | None = None) -> "SemanticMap":
        return cls(load_map(path), settings, str(path))

    def save(self, path: str | Path) -> None:
        """A file that is there already is kept, as NAME.previous.smap."""
        keep_previous(user_path(path), user_path(self.name) if self.name else None)
        save_map(path, self.sections)

    @property
    def regions(self) -> list[Region]:
        return self.annotations.regions

    @property
    def changes(self) -> list[Change]:
        """What the run that saved this map found changed in the map that it began from."""
        return self.annotations.changes

    @property
    def landmarks_state(self) -> State:
        return self.sections.get("landmarks") or empty_state()

    @property
    def has_voxels(self) -> bool:
        return len(self.sections.get("static_map", {}).get("cells", ())) > 0

    def voxels(self) -> Voxels | None:
        """With the class and the id of the object that each belongs to."""
        from semantic_mapping.landmarks.objects.labels import with_objects  # it imports SciPy

        with naming(self.name):
            voxels = saved_voxels(state) if (state := self.sections.get("static_map")) else None
            voxels = voxels and with_objects(voxels, self.sections.get("landmarks"))
        return voxels if voxels and len(voxels.centres) else None

    def robot_position(self) -> Array:
        """Where the robot last was."""
        with naming(self.name):
            route, state = saved_route(self.sections.get("static_map", {})), self.landmarks_state
        return route[-1] if len(route) else (state["map_T_odom"] @ state["odom_T_base"])[:3, 3]

    def grid(self) -> Grid | None:
        """Nav2's grid, with the clearances and the keep-out zones; None without voxels."""
        from semantic_mapping.navigation.obstacles import saved_grid  # it imports Numba

        if (voxels := self.voxels()) is None:
            return None
        with naming(self.name):
            grid = saved_grid(self.sections["static_map"], self.settings)
        given_m = ClassCatalog(self.settings.classes).clearances_m
        clearances = Clearances(self.annotations.clearances_m | given_m, self.settings)
        grid = clearances.painted(grid, clearances.sources(voxels, self.robot_position()[2]))
        return with_keep_out(grid, self.regions)

    def find(
        self, words: str, near: Sequence[float] | None = None, region: str = "", limit: int = 0
    ) -> list[Found]:
        """The objects that the words name, nearest to `near` or else to the robot first."""
        names = [*saved_landmarks(self.landmarks_state).class_names]
        chosen = select(words, self.objects, names, self.regions, region)
        grid, robot = self.grid() if chosen else None, self.robot_position().tolist()
        radius_m = self.settings.maps.robot_radius_m
        around = Surroundings(self.objects, self.regions, grid, robot, radius_m)
        found, remark = ranked(chosen, around, near, limit)
        if remark:
            _log.warning("%s", remark)
        return found

    def edit(self, text: str, source: str = "the edits") -> list[str]:
        """Apply YAML edits in memory, and return a line about each. EditError changes nothing."""
        edits, state, sections = (
            parse_edits(text, source),
            self.landmarks_state,
            dict(self.sections),
        )
        next_id = int(state["next_id"])
        annotations, lines = apply_edits(edits, self.annotations, self.objects, next_id)
        for clearing in (edit.clearing for edit in edits if edit.clearing):
            inside = np.zeros(0, bool)
            if static := sections.get("static_map"):
                inside = clearing.holds(saved_voxels(static).centres)
                rows = {name: static[name][~inside] for name in VOXEL_ARRAYS if name in static}
                sections["static_map"] = static | rows
            lines.append(f"Cleared {inside.sum():,} voxels from {clearing.low} to {clearing.high}.")
        self.sections, self.annotations = sections, annotations
        self.keep(edited(self.objects, annotations.object_edits))
        return lines

    def keep(self, objects: Mapping[int, MapObject]) -> None:
        """Put these, by their index in `objects`, and the annotations into the sections."""
        state = state_with(self.landmarks_state, objects) | self.annotations.state()
        self.sections, self.objects = self.sections | {"landmarks": state}, list(objects.values())
