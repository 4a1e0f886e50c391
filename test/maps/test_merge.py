import numpy as np
import pytest
from made_maps import THINGS, hall, landmarks_state
from typer.testing import CliRunner

from semantic_mapping.cli import app
from semantic_mapping.core.geometry import invert, planar_pose, transform_points
from semantic_mapping.errors import UserError
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.maps.merging.merge import merge_maps
from semantic_mapping.maps.merging.placing import placed
from semantic_mapping.maps.merging.warp import Warp
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.offline.run import run_bag
from semantic_mapping.settings import load_settings

pytestmark = pytest.mark.slow

OTHER_T_MAP = planar_pose(20, -7, 2.0)
FIXED = [("barrel", 0, 2), ("barrel", 3.8, 2.4), ("box", 5, -2.4), ("box", 6.8, 2.4)]
DAY_S = 1_800_000_000


def elsewhere(site):
    """The same map, as a robot that started at another pose would hold it."""
    points = 10 * np.eye(4, 3)
    warp = Warp(points, transform_points(OTHER_T_MAP, points), 1.0, planar=True)
    return placed(site, warp, SemanticMap({}))


def yard(seed, count=40):
    rng = np.random.default_rng(seed)
    cells = rng.permutation(np.mgrid[0:40:3, -9:9:3].reshape(2, -1).T)[:count]
    places = cells + rng.uniform(0, 1.5, (count, 2))
    return [(str(rng.choice(["pallet", "box", "barrel"])), x, y) for x, y in places]


def of_objects(things):
    return SemanticMap({"landmarks": landmarks_state(things) | {"route": np.zeros((0, 3))}})


def places_of(site):
    return np.array(sorted(each.position[:2] for each in site.objects))


@pytest.mark.parametrize("newer_first", [False, True])
def test_the_newer_map_wins_and_edits_of_both_stay(newer_first):
    older = hall(THINGS + FIXED, seen_s=DAY_S)
    older.edit("[{relabel: 5, as: parts}, {keep_out: a, corners: [[0, -2], [1, -1]]}]")
    today = [("pallet", 3, -1.8), *THINGS[1:2], *THINGS[3:], ("barrel", 6, 1)]
    newer = hall(today + FIXED, seen_s=DAY_S + 86_400)
    newer.edit("- {keep_out: a, corners: [[7, 0], [8, 1]]}")
    maps = [newer, elsewhere(older)] if newer_first else [older, elsewhere(newer)]
    site = SemanticMap(merge_maps(maps)[0].sections)

    assert np.abs(places_of(site) - places_of(newer)).max() < 0.1
    assert sorted(each.change for each in site.changes) == ["appeared", "moved", "removed"]
    assert {each.id for each in site.find("pallet")} == {1, 2}
    assert site.find("parts")[0].position[:2] == pytest.approx((8.6, 2), abs=0.1)
    places = np.array([(2, 2), (5, 1.5), (3, -1.8), (6, 1), (0.5, -1.5), (7.5, 0.5)])
    assert site.grid().at(places).tolist() == [0, 0, 100, 100, 100, 100]


def test_objects_alone_join_a_chain_of_maps_in_any_order():
    things = yard(0, 60)
    west, middle, east = ([x for x in things if a <= x[1] < a + 20] for a in (-1, 10, 21))
    site, lines = merge_maps(
        [of_objects(west), *(elsewhere(of_objects(x)) for x in (east, middle))]
    )
    assert np.allclose(places_of(site), places_of(of_objects(things)), atol=0.01)
    origin = invert(OTHER_T_MAP)[:2, 3]
    assert f"by objects, its origin is at x = {origin[0]:.2f} m, y = {origin[1]:.2f} m" in lines[0]


def test_a_ring_of_drifting_maps_is_closed():
    rng = np.random.default_rng(0)
    angles = np.arange(120) * np.pi / 60
    places = rng.uniform(26, 34, 120) * np.exp(1j * angles)
    names = rng.choice(["pallet", "box", "barrel"], 120).tolist()

    def arc(first):
        """A third of the ring, in which the heading drifts by 0.001 rad from object to object."""
        rows = np.arange(first, first + 40) % 120
        steps = np.diff(places[rows], prepend=0) * np.exp(0.001j * np.arange(40))
        xy = np.cumsum(steps)
        return of_objects([(names[i], z.real, z.imag) for i, z in zip(rows, xy, strict=True)])

    site = merge_maps([arc(first) for first in range(0, 120, 20)])[0]
    assert len(site.objects) == 120


def test_strangers_and_even_rows_are_refused(tmp_path):
    rows = [("pallet", x, y) for x in range(0, 30, 3) for y in (-2, 2)]
    for first, second in (yard(1), yard(2)), (rows, rows[:10]), (rows, []):
        with pytest.raises(UserError, match="nothing was merged"):
            merge_maps([of_objects(first), of_objects(second)])

    paths = [tmp_path / name for name in ("hall.smap", "yard.smap", "out.smap")]
    hall().save(paths[0])
    of_objects(yard(1)).save(paths[1])
    result = CliRunner().invoke(app, ["merge", *map(str, paths[:2]), "--out", str(paths[2])])
    assert "yard.smap is recognised" in str(result.exception) and not paths[2].exists()


def test_a_map_of_the_first_release_merges_and_a_robot_goes_on_in_it(
    drive, next_day_bag, request, tmp_path
):
    ours = SemanticMap.load(drive.map)
    released = SemanticMap.load(request.config.rootpath / "test/storage/format_1.smap")
    site = merge_maps([ours, elsewhere(released)])[0]
    assert abs(len(site.objects) - len(ours.objects)) <= 2
    before, after = (FrictionMap.from_state(x.sections["friction"]) for x in (ours, site))
    cells = before.cells()[::20]
    assert np.median(np.abs(after.query(cells).mean - before.query(cells).mean)) < 0.03
    touches = [x.sections["friction"]["class_touches"].sum() for x in (ours, released, site)]
    assert touches[2] == pytest.approx(touches[0] + touches[1])

    site.save(tmp_path / "site.smap")
    results = run_bag(next_day_bag, tmp_path, load_settings(drive.config), tmp_path / "site.smap")
    assert results.stats["localised_after_s"] < 5
