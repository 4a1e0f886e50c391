"""report.html, in a real browser."""

import os
from dataclasses import replace

import numpy as np
import pytest
from browser import CHROMIUM, Browser
from rooms import room

from semantic_mapping.classes.palette import class_colour
from semantic_mapping.core.datatypes import Camera, Frame, Landmarks
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.core.voxels import select
from semantic_mapping.maps.annotations import Change, Region
from semantic_mapping.maps.objects import as_objects
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.offline.report import viewer
from semantic_mapping.offline.report.page import write_report
from semantic_mapping.offline.report.sample_frame import sample_frame
from semantic_mapping.offline.report.scene import Scene
from semantic_mapping.offline.results import Moment, Results
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.saved import as_state

pytestmark = pytest.mark.slow

UTM = np.array([500_000, 5_400_000, 0])
ODD_NAME = "</script><b>lamp"
# After the next frame is drawn: how many pixels have the table's hue, and a checksum of all.
LOOK = """(async () => {
  const canvas = document.querySelector("canvas"), frame = () => new Promise(requestAnimationFrame);
  for (let i = 0; i < 3000 && !canvas.dataset.ready; i++) await frame();
  await frame(), await frame();
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let table = 0, sum = 0;
  for (let i = 0; i < data.length; i += 4) {
    table += Math.abs(data[i + 1] / data[i] - %f) < 0.04 && data[i + 2] < data[i] / 3;
    sum = (31 * sum + data[i]) %% 1000003;
  }
  return { table, sum };
})()""" % (class_colour("table")[1] / class_colour("table")[0])

# Where on the page the landmark's colour is.
DIAMOND = """(() => {
  const canvas = document.querySelector("canvas"), { left, top } = canvas.getBoundingClientRect();
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const [{ colour }] = JSON.parse(map.textContent).landmarks;
  for (let i = 0; i < data.length / 4; i++)
    if (colour.every((part, k) => data[4 * i + k] === part))
      return [left + (i % canvas.width), top + Math.floor(i / canvas.width)];
})()"""


@pytest.fixture(scope="module")
def results():
    voxels = room(0.1)
    labels = np.zeros((40, 60), np.uint16)
    labels[10:20, 20:50] = 1
    camera, depth_m = Camera(60, 40, 50, 50, 30, 20), np.full((40, 60), 2, np.float32)
    frame = Frame(0, planar_pose(1, 1, 0, 1), labels, np.int32(labels), voxels.class_names)
    path = np.array([planar_pose(x_m, 1, 0, 0) for x_m in (1, 5)])
    path[:, :3, 3] += UTM
    lamp = np.ones((1, 3)) + UTM, np.eye(3)[None], np.ones((1, 1)), (ODD_NAME,), np.ones((1, 3))
    site = SemanticMap({})
    site.objects = as_objects(Landmarks(np.array([1]), *lamp, np.zeros(1)), {1: 0.97}, {})
    site.regions.append(Region("dock", "region", tuple(UTM[:2] + 3 * np.eye(3, 2))))
    moved = Change("moved", 1, ODD_NAME, tuple(UTM + 1), tuple(UTM + 2), 10**9, 0.9)
    return Results(
        bag="room",
        topics={},
        stamps_ns=np.arange(2),
        map_T_base=path,
        odometry_xy=path[:, :2, 3],
        landmarks=Landmarks(np.array([1]), *lamp, np.zeros(1)),
        voxels=replace(voxels, centres=voxels.centres + UTM),
        objects=[],
        friction_points_map=np.array([[1.0, 3, 0.2]]) + UTM,
        friction_lower=np.zeros(1),
        friction_size_m=0.4,
        moment=Moment(0, replace(frame, camera=camera, depth_m=depth_m), voxels),
        problems=[],
        stats=dict(frames=1, duration_s=1, wall_s=1, retired_landmarks=0, dropped={}, stages={}),
        settings=Settings(),
        static_map=as_state(replace(voxels, centres=voxels.centres + UTM)),
        estimated={"occupancy.voxel_size_m": 0.1000001},
        map=site,
        changes=[moved],
    )


@pytest.fixture(scope="module")
def report(results, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(path, results)
    return path


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM and not os.environ.get("SEMANTIC_MAPPING_REQUIRE_BROWSER"):
        pytest.skip("chromium is not installed")
    with Browser() as browser:
        yield browser


@pytest.fixture
def page(browser, report):
    browser.open(report)
    yield browser
    assert not browser.seen("Runtime.exceptionThrown")
    urls = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
    assert urls and all(url.startswith(("data:", "file:")) for url in urls)
    assert sum(url.startswith("file:") for url in urls) == 1


def click(page, text):
    labels = "[...document.querySelectorAll('label')]"
    page.evaluate(f"{labels}.find((label) => label.textContent === '{text}').click()")
    return page.evaluate(LOOK)


def test_the_ceiling_is_off_and_layers_switch(page):
    first = page.evaluate(LOOK)
    assert first["table"] > 2000
    for layer in ("Ceiling", "table"):
        assert click(page, layer)["table"] == 0
        assert click(page, layer) == first
    for layer in ("Path", "Landmarks", "Friction", "Regions and changes"):
        assert click(page, layer) != first
        assert click(page, layer) == first
    assert click(page, "Colour by camera")["table"] == 0
    assert click(page, "Colour by class") == first
    slider = "document.querySelector('[type=range]')"
    page.evaluate(f"{slider}.value = 0.1, {slider}.form.dispatchEvent(new Event('input'))")
    assert page.evaluate(LOOK)["table"] == 0


def test_the_mouse_turns_zooms_and_resets_the_view(page):
    first = page.evaluate(LOOK)
    page.mouse("mousePressed", 500, 400, button="left", buttons=1, clickCount=1)
    page.mouse("mouseMoved", 540, 500, button="left", buttons=1)
    page.mouse("mouseReleased", 540, 500, button="left", clickCount=1)
    from_above = page.evaluate(LOOK)
    assert from_above["sum"] != first["sum"] and from_above["table"] > 2000
    page.mouse("mouseWheel", 500, 400, deltaX=0, deltaY=-100)
    assert page.evaluate(LOOK)["table"] / from_above["table"] == pytest.approx(1.2**2, rel=0.1)
    for kind in ("mousePressed", "mouseReleased"):
        page.mouse(kind, 500, 400, button="left", clickCount=2)
    assert page.evaluate(LOOK) == first


def test_a_click_on_an_object_shows_what_is_known_of_it(page):
    def facts_at(x, y):
        for kind in ("mousePressed", "mouseReleased"):
            page.mouse(kind, x, y, button="left", clickCount=1)
        return page.evaluate("facts.innerText")

    page.evaluate(LOOK)
    x, y = page.evaluate(DIAMOND)
    text = facts_at(x, y)
    for words in (ODD_NAME, "still there\t0.97", "in\tdock", "moved, noticed 1.0 s"):
        assert words in text
    assert facts_at(x + 60, y) == ""


def test_the_page_is_small_and_shows_the_grid_and_what_was_learnt(page, report):
    text = page.evaluate("document.body.innerText")
    for words in ("without its ceiling", "Nav2's grid", "occupancy.voxel_size_m\t0.1 m", ODD_NAME):
        assert words in text
    assert page.evaluate("[...document.images].filter((image) => image.naturalWidth).length") == 4
    assert report.stat().st_size < 400_000


@pytest.mark.parametrize("most_voxels", [0, 2000])
def test_a_map_of_no_voxels_or_too_many_is_drawn(
    browser, results, tmp_path, monkeypatch, most_voxels
):
    monkeypatch.setattr(viewer, "_MOST_VOXELS", most_voxels)
    voxels = results.voxels if most_voxels else select(results.voxels, np.s_[:0])
    (tmp_path / "view.html").write_text(viewer.viewer(Scene(replace(results, voxels=voxels))))
    browser.open(tmp_path / "view.html")
    seen = browser.evaluate(LOOK)
    assert not browser.seen("Runtime.exceptionThrown")
    assert click(browser, "Landmarks") != seen
    sizes_m = browser.evaluate("JSON.parse(map.textContent).layers.map((layer) => layer.size)")
    assert set(sizes_m) == {0.4}


def test_the_sample_frame_names_its_labels_where_they_are(results):
    figure = sample_frame(Scene(results), results.moment)
    places = {text.get_text(): text.get_position() for axes in figure.axes for text in axes.texts}
    assert places.keys() == {"floor", "table"}
    assert places["table"] == pytest.approx((35, 15), abs=1)
