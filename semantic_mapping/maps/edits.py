"""Applying edits to a map's annotations: all of them, or none."""

from collections.abc import Sequence
from copy import deepcopy

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.errors import EditError
from semantic_mapping.maps.annotations import Annotations, ObjectEdit
from semantic_mapping.maps.edit_file import Edit
from semantic_mapping.maps.objects import MapObject


def apply_edits(
    edits: Sequence[Edit], annotations: Annotations, objects: Sequence[MapObject], next_id: int
) -> tuple[Annotations, list[str]]:
    """New annotations, and a line about each edit. The caller clears the voxels."""
    annotations, lines = deepcopy(annotations), []
    for edit in edits:
        if edit.region or edit.action == "remove":
            lines.append(_edit_region(edit, annotations, objects))
        elif not edit.clearing:
            lines.append(_edit_object(edit, annotations, objects, next_id))
    return annotations, lines


def _edit_region(edit: Edit, annotations: Annotations, objects: Sequence[MapObject]) -> str:
    """A region takes the place of one of the same name, so a file can be applied again."""
    name, before = edit.region.name if edit.region else edit.name, annotations.regions
    annotations.regions = [each for each in before if canonical(each.name) != canonical(name)]
    existed = len(annotations.regions) < len(before)
    if not (region := edit.region):
        if not existed:
            known = ", ".join(each.name for each in before) or "none"
            raise EditError(f"{edit.where}: the map has no region '{name}'. It has: {known}.")
        return f"Removed '{name}'."
    annotations.regions.append(region)
    count = sum(region.holds(each.position) for each in objects)
    verb, kind = "Replaced" if existed else "Added", region.kind
    return f"{verb} {kind} '{name}', with {count} object{'s' * (count != 1)} in it."


def _edit_object(
    edit: Edit, annotations: Annotations, objects: Sequence[MapObject], next_id: int
) -> str:
    earlier = next((each for each in annotations.object_edits if each.id == edit.id), None)
    annotations.object_edits = [each for each in annotations.object_edits if each is not earlier]
    is_deleted = earlier is not None and earlier.label is None
    if edit.action == "restore":
        if not (earlier and is_deleted):
            raise EditError(f"{edit.where}: object {edit.id} was not deleted.")
        return f"A {earlier.detected_class} may be mapped again in the place of {edit.id}."
    if earlier and is_deleted and edit.action == "delete":
        annotations.object_edits.append(earlier)
        return f"Object {edit.id} was deleted already."
    target = next((each for each in objects if each.id == edit.id), None)
    if target is None or is_deleted:
        cause = "was deleted" if is_deleted else "is not in the map"
        raise EditError(f"{edit.where}: object {edit.id} {cause}. Find `all` to list the ids.")
    # A label that the map knows keeps the map's spelling, or there would be two such classes.
    spellings = {
        canonical(x): x for each in objects for x in (each.class_name, each.detected_class)
    }
    label = spellings.get(canonical(edit.name), edit.name) or None
    annotations.object_edits.append(
        ObjectEdit(edit.id, label, target.detected_class, target.position, target.radius_m, next_id)
    )
    what = f"{target.class_name} {edit.id}"
    return f"Relabelled {what} as {label}." if label else f"Deleted {what}."
