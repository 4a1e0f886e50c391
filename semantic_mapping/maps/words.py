"""Which objects some words ask for."""

import difflib
from collections import Counter
from collections.abc import Collection, Sequence

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.errors import UserError
from semantic_mapping.maps.annotations import Region
from semantic_mapping.maps.objects import MapObject

_SYNONYMS = (
    "pallet skid",
    "box carton parcel package crate cardboard_box",
    "barrel drum keg cask",
    "rack shelf shelving racking bookcase bookshelf shelves",
    "cone traffic_cone pylon",
    "cart trolley",
    "forklift fork_lift lift_truck",
    "bin trash_can garbage_can waste_bin rubbish_bin dustbin ashcan",
    "chair seat stool armchair swivel_chair",
    "couch sofa settee",
    "table desk dining_table coffee_table workbench",
    "cabinet cupboard wardrobe closet",
    "refrigerator fridge",
    "oven stove cooker",
    "sink basin washbasin",
    "toilet wc lavatory",
    "tv television television_receiver monitor screen",
    "laptop computer notebook",
    "cell_phone phone mobile_phone smartphone",
    "cup mug",
    "plant potted_plant houseplant",
    "lamp light",
    "backpack rucksack bag handbag",
    "suitcase luggage",
    "person people human pedestrian worker",
    "car automobile vehicle",
    "truck lorry van vehicle",
    "bicycle bike",
    "motorcycle motorbike",
    "pole post",
    "sign traffic_sign stop_sign signboard",
)
_EVERYTHING = {"all", "everything", "anything", "object", "objects", "*"}
_FILLERS = {"the", "a", "an", "any", "all", "nearest", "closest"}


def select(
    words: str,
    objects: Sequence[MapObject],
    class_names: Collection[str],
    regions: Sequence[Region],
    region_name: str = "",
) -> list[MapObject]:
    """`class_names` are all that the detector has named. Raises UserError for other words."""
    phrase = canonical(words)
    known = {canonical(name) for name in (*class_names, *(each.class_name for each in objects))}
    if "_in_" in phrase and phrase not in known and not region_name:
        phrase, _, region_name = phrase.partition("_in_")
    chosen = _by_name(phrase, objects, known)
    if chosen is None:
        close = difflib.get_close_matches(_bare(phrase), known, 1)
        hint = f" Did you mean '{close[0]}'?" if close else ""
        raise UserError(f"The map has no '{phrase.replace('_', ' ')}'.{hint} {contents(objects)}")
    if not region_name:
        return chosen
    by_name = {canonical(region.name): region for region in regions}
    region = by_name.get(canonical(region_name)) or by_name.get(_bare(canonical(region_name)))
    if region is None:
        names = ", ".join(each.name for each in regions) or "none; `edit` adds them"
        raise UserError(f"The map has no region '{region_name}'. It has: {names}.")
    return [each for each in chosen if region.holds(each.position)]


def contents(objects: Sequence[MapObject]) -> str:
    counts = Counter(each.class_name for each in objects).most_common()
    listed = ", ".join(f"{name} ({count})" for name, count in counts)
    return f"It has: {listed}." if counts else "It has no objects, which need labels or detections."


def _by_name(phrase: str, objects: Sequence[MapObject], known: set[str]) -> list[MapObject] | None:
    """The map's own names come first, so "crate" finds boxes only in a map without crates."""
    forms = [form for text in (phrase, _bare(phrase)) for form in _singulars(text)]
    if _EVERYTHING & {*forms} - known:
        return list(objects)
    synonyms = {x for line in _SYNONYMS if {*line.split()} & {*forms} for x in line.split()}
    endings = {name for name in known if name.rpartition("_")[2] in forms}
    choices = [*({form} for form in forms), synonyms | endings]
    for names in choices:
        if chosen := [each for each in objects if canonical(each.class_name) in names]:
            return chosen
    number = phrase.replace("#", "_").rpartition("_")[2]  # as in 12, #12 or "pallet 12"
    if chosen := [each for each in objects if str(each.id) == number]:
        return chosen
    return [] if any(names & known for names in choices) else None


def _bare(phrase: str) -> str:
    return "_".join(word for word in phrase.split("_") if word not in _FILLERS) or phrase


def _singulars(word: str) -> list[str]:
    endings = ("s", ""), ("es", ""), ("ies", "y"), ("ves", "f"), ("ves", "fe")
    return [word, *(word.removesuffix(old) + new for old, new in endings if word.endswith(old))]
