import numpy as np
import pytest

from semantic_mapping.core.datatypes import Camera, Detection, Frame, Observation, View
from semantic_mapping.errors import InputError
from semantic_mapping.nodes.transport.wire import Run, decode, encode


def test_data_crosses_unchanged():
    detection = Detection(np.array([1.0, 2, 3]), {"array": np.float32(0.5)}, moving=np.True_)
    observation, run = decode(
        encode([Observation(2**62 + 1, np.eye(4), [detection]), Run("r", sections={"a": b"\0b"})])
    )
    (received,) = observation.detections
    assert (observation.stamp_ns, run.sections) == (2**62 + 1, {"a": b"\0b"})
    assert (received.scores, received.moving, received.covariance_base) == (
        {"array": 0.5},
        True,
        None,
    )
    assert received.position_base.tolist() == [1, 2, 3] and received.position_base.flags.writeable


@pytest.mark.parametrize(("farthest_m", "error_m"), [(30, 0.00051), (400, 0.0032)])
def test_depth_keeps_its_holes_and_its_millimetres(farthest_m, error_m):
    depth_m = np.random.default_rng(0).uniform(0.2, farthest_m, (20, 30)).astype(np.float32)
    depth_m[3], depth_m[:, 4] = 0, np.inf
    labels, camera = (depth_m > 9).astype(np.uint16), Camera(30, 20, 9.0, 9.0, 15.0, 10.0)
    frame = decode(encode(Frame(1, np.eye(4), labels, labels, ("a",), camera, depth_m)))
    np.testing.assert_allclose(frame.depth_m, depth_m, rtol=0, atol=error_m)
    assert (frame.depth_m.dtype, frame.camera, frame.class_names) == (np.float32, camera, ("a",))
    assert not frame.depth_m[3, :4].any()
    assert np.array_equal(frame.class_ids, labels) and frame.class_ids.dtype == labels.dtype


def test_a_view_is_small_and_keeps_what_occlusion_needs():
    rows_m = np.linspace(2, 14, 60)[:, None]
    depth_m = np.random.default_rng(0).normal(rows_m, 0.01, (60, 96)).astype(np.float32)
    depth_m[3], depth_m[:, 4] = 0, np.inf
    data = encode(View(np.eye(4), Camera(96, 60, 48.0, 48.0, 47.5, 29.5), depth_m))
    np.testing.assert_allclose(decode(data).depth_m, depth_m, rtol=0.004)
    assert decode(data).depth_m.dtype == np.float32 and len(data) < depth_m.nbytes / 6


def test_junk_is_refused():
    with pytest.raises(InputError, match="Unreadable"):
        decode(b"junk")
