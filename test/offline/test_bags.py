import shutil
import sqlite3
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
import zstandard
from input_messages import (
    DEPTH_MM,
    FOCAL,
    START_NS,
    Run,
    assert_clean,
    drive,
    image,
    ns,
    odometry,
    tf,
    true_pose,
)
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from semantic_mapping.errors import InputError
from semantic_mapping.ingest.topic_choice import choose_topics
from semantic_mapping.ingest.topics import Role
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.bags.message_types import typestore
from semantic_mapping.offline.inputs import choose_inputs
from semantic_mapping.offline.inspection import describe_bag, feedable_stages
from semantic_mapping.offline.run import run_bag
from semantic_mapping.settings import load_settings

TOPICS = load_settings().topics
MCAP, SQLITE = rosbag2.StoragePlugin.MCAP, rosbag2.StoragePlugin.SQLITE3


def write_ros2(path, events, storage=MCAP, compression=None, topics=TOPICS):
    writer, connections = rosbag2.Writer(path, version=8, storage_plugin=storage), {}
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        for time_s, role, message in events:
            topic, kind = getattr(topics, role), message.__msgtype__
            if role not in connections:
                connections[role] = writer.add_connection(topic, kind, typestore=typestore())
            writer.write(connections[role], ns(time_s), typestore().serialize_cdr(message, kind))
    return path


def write_ros1(path, events, compression=None):
    """With ROS 1's own definitions: a seq in each header, and K for k."""
    store = get_typestore(Stores.ROS1_NOETIC)
    store.register(
        get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
    )
    store.register({k: v for k, v in typestore().fielddefs.items() if k.startswith("vision_msgs")})
    writer, connections = rosbag1.Writer(path / "drive.bag"), {}
    writer.chunk_threshold = 40_000
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    path.mkdir()
    with writer:
        for time_s, role, message in events:
            topic, kind = getattr(TOPICS, role), message.__msgtype__
            if role not in connections:
                connections[role] = writer.add_connection(topic, kind, typestore=store)
            data = typestore().cdr_to_ros1(typestore().serialize_cdr(message, kind), kind)
            writer.write(connections[role], ns(time_s), data)
    return path


WRITERS = {
    "MCAP": write_ros2,
    "MCAP, chunks compressed": lambda *a: write_ros2(*a, MCAP, "STORAGE"),
    "SQLite": lambda *a: write_ros2(*a, SQLITE),
    "SQLite, messages compressed": lambda *a: write_ros2(*a, SQLITE, "MESSAGE"),
    "SQLite, file compressed": lambda *a: write_ros2(*a, SQLITE, "FILE"),
    "ROS 1": write_ros1,
    "ROS 1, lz4": lambda *a: write_ros1(*a, "LZ4"),
    "ROS 1, bz2": lambda *a: write_ros1(*a, "BZ2"),
}


def replay(path):
    with Bag(path) as bag:
        roles = {x: role for role, x in choose_topics(bag.topics, load_settings(), True).items()}
        return Run([((t - START_NS) / 1e9, roles[x], m) for x, t, m in bag.messages(roles)])


def storage_file(folder):
    (file,) = (file for file in folder.iterdir() if file.name != "metadata.yaml")
    return file


def noisy(frames, side=160):
    rng = np.random.default_rng(0)
    return drive(
        frames,
        colour=lambda t: image(t, rng.integers(0, 255, (side * 3 // 4, side, 3), "u1"), "rgb8"),
    )


@pytest.mark.parametrize("form", WRITERS)
def test_bag_forms(tmp_path, form):
    folder = WRITERS[form](tmp_path / "bag", drive()).rename(tmp_path / "bag #1?")
    assert_clean(replay(folder))
    (folder / "metadata.yaml").unlink(missing_ok=True)
    assert_clean(replay(folder))
    with Bag(storage_file(folder)) as bag:
        assert bag.counts[TOPICS.depth] == 3 and bag.duration_s == pytest.approx(0.2)
        _, _, info = next(bag.messages([TOPICS.camera_info]))
        assert (info.K if form.startswith("ROS 1") else info.k)[0] == FOCAL
        assert not bag.damage


def test_a_bag_without_definitions(tmp_path):
    folder = write_ros2(tmp_path / "bag", drive(), SQLITE)
    with closing(sqlite3.connect(storage_file(folder))) as database, database:
        database.execute("DROP TABLE message_definitions")
        database.execute("UPDATE schema SET schema_version = 3")
    assert_clean(replay(folder))


def test_split_files_are_read_in_time_order_with_static_tf_first(tmp_path):
    events = drive(12, {"tf_static": 1.1, "label_info": 1.1})
    for part in range(12):
        folder = write_ros2(tmp_path / f"{part}", [x for x in events if round(x[0] * 10) == part])
        storage_file(folder).rename(tmp_path / f"bag_{part}.mcap")
    with Bag(tmp_path) as bag:
        read = list(bag.messages(bag.topics))
    assert {topic for topic, _, _ in read[:2]} == {TOPICS.tf_static, TOPICS.label_info}
    assert [t for _, t, _ in read[2:]] == sorted(ns(i // 5 / 10) for i in range(60))


@pytest.mark.parametrize("form", WRITERS)
def test_a_truncated_bag_yields_what_it_has(tmp_path, caplog, form):
    file = storage_file(WRITERS[form](tmp_path / "bag", noisy(30)))
    whole = file.read_bytes()
    file.write_bytes(whole[: len(whole) * 6 // 10])
    run = replay(file.parent)
    assert 13 <= len(run.frames) <= 21 and "truncated" in caplog.text
    run.frames.pop()  # its labels may lie past the cut
    assert_clean(run, len(run.frames))


@pytest.mark.parametrize("form", ["MCAP", "SQLite", "ROS 1"])
def test_no_cut_gives_a_traceback(tmp_path, form):
    file = storage_file(WRITERS[form](tmp_path / "bag", drive(4)))
    whole, counts = file.read_bytes(), []
    for size in np.linspace(0, len(whole) - 1, 25).astype(int):
        file.write_bytes(whole[:size])
        try:
            with Bag(file) as bag:
                counts.append(len(list(bag.messages(bag.topics))))
                assert counts[-1] >= bag.counts.total() - 1
        except InputError as error:
            assert "truncated" in str(error) or "empty" in str(error)
    assert counts == sorted(counts) and counts[-1] >= 19


def test_a_damaged_block_costs_only_its_messages(tmp_path, caplog):
    file = storage_file(write_ros1(tmp_path / "bag", noisy(10), "BZ2"))
    data = bytearray(file.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 50] = bytes(50)
    file.write_bytes(data)
    with Bag(file) as bag:
        stamps = [t for _, t, _ in bag.messages([TOPICS.colour])]
    assert len(set(stamps)) == len(stamps) == 9 and "damaged" in caplog.text


@pytest.mark.parametrize("form", ["MCAP", "MCAP, chunks compressed", "ROS 1", "ROS 1, lz4"])
@pytest.mark.parametrize("filler", [b"\0", b"\x7f"])
def test_reading_goes_on_behind_a_hole(tmp_path, caplog, form, filler):
    file = storage_file(WRITERS[form](tmp_path / "bag", noisy(30, side=320)))
    data, size = bytearray(file.read_bytes()), 1_300_000  # more than a chunk
    data[len(data) // 3 : len(data) // 3 + size] = filler * size
    file.write_bytes(data)
    with Bag(file) as bag:
        stamps = [t for _, t, _ in bag.messages([TOPICS.colour])]
    assert stamps == sorted(set(stamps)) and len(stamps) >= 18 and stamps[-1] == ns(2.9)
    assert "damaged" in caplog.text


@pytest.mark.parametrize(
    ("frame", "tf_parent", "name", "is_used"),
    [
        ("odom", "odom", None, True),
        ("map", "odom", None, False),
        ("camera", "odom", None, False),
        ("map", "odom", "/elsewhere", True),
        ("map", "wheel", None, True),
    ],
)
def test_tf_is_preferred_to_a_doubtful_guess(tmp_path, frame, tf_parent, name, is_used):
    topics = TOPICS.model_copy(update={"odometry": "/elsewhere"})
    events = drive(
        odometry=lambda t: odometry(t, true_pose(t), frame),
        tf=lambda t: tf(t, tf_parent, "base_link", true_pose(t)),
    )
    settings = load_settings(overrides={"topics.odometry": name} if name else {})
    with Bag(write_ros2(tmp_path / "bag", events, topics=topics)) as bag:
        assert (Role.ODOMETRY in choose_inputs(bag, settings)) == is_used


def test_a_run_says_why_its_map_is_poor(tmp_path, caplog):
    events = drive(classes=None, instances=None, depth=lambda t: image(t, 0 * DEPTH_MM, "16UC1"))
    results = run_bag(write_ros2(tmp_path / "bag", events), tmp_path, load_settings())
    for said in (caplog.text, " ".join(results.problems)):
        assert "without labels" in said and "no voxels" in said


def test_a_run_into_a_used_folder_loses_no_map_and_leaves_no_stale_report(tmp_path):
    out, bag = tmp_path / "out", write_ros2(tmp_path / "bag", drive(depth=None))
    with pytest.raises(InputError, match="no messages"):
        run_bag(write_ros2(tmp_path / "empty", []), out, load_settings())
    assert not any(out.iterdir())
    (out / "map.smap").write_text("yesterday")
    (out / "report.html").touch()
    run_bag(bag, out, load_settings())
    assert (out / "map.previous.smap").read_text() == "yesterday"
    assert not (out / "report.html").exists()


def test_messages_still_in_sqlites_journal_are_read(tmp_path):
    file = storage_file(write_ros2(tmp_path / "bag", drive(), SQLITE))
    (tmp_path / "cut").mkdir()
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode=WAL")
        database.execute(
            "INSERT INTO messages SELECT id + 99, topic_id, timestamp, data FROM messages"
        )
        for suffix in ("", "-wal"):
            shutil.copy(f"{file}{suffix}", tmp_path / "cut")
    with Bag(tmp_path / "cut") as bag:
        assert bag.counts[TOPICS.depth] == 6


def test_an_undecodable_message_is_skipped(tmp_path, caplog):
    folder = write_ros2(tmp_path / "bag", drive(), SQLITE)
    with closing(sqlite3.connect(storage_file(folder))) as database, database:
        database.execute("UPDATE messages SET data = substr(data, 1, 9) WHERE id = 4")
    assert len(replay(folder).frames) == 2 and TOPICS.depth in caplog.text


@pytest.mark.parametrize("form", ["MCAP", "SQLite", "ROS 1"])
def test_bags_stream(tmp_path, form):
    folder = WRITERS[form](tmp_path / "bag", noisy(150, side=320))
    tracemalloc.start()
    with Bag(folder) as bag:
        assert sum(1 for _ in bag.messages([TOPICS.colour])) == 150
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < storage_file(folder).stat().st_size / 4


def test_what_is_not_a_bag_is_named(tmp_path):
    (tmp_path / "notes.bag").write_bytes(zstandard.compress(b"hello"))
    write_ros2(tmp_path / "outer" / "inner", drive())
    for name, advice in [("nowhere", "no bag at"), ("notes.bag", "not a bag"), ("outer", "inner")]:
        with pytest.raises(InputError, match=advice), Bag(tmp_path / name):
            pass


def test_inspect_says_what_is_missing(tmp_path):
    good = describe_bag(write_ros2(tmp_path / "good", drive()), load_settings())
    assert good.count(" yes") == 6 and "Problems" not in good
    text = describe_bag(write_ros2(tmp_path / "bad", drive(tf_static=None)), load_settings())
    assert "base_link -> camera is missing" in text and "nothing from the start" in text
    assert feedable_stages({Role.ODOMETRY, Role.FRICTION}) == {"ingest", "friction"}
    assert feedable_stages({Role.TF, Role.DEPTH, Role.CAMERA_INFO}) == {
        "ingest",
        "occupancy",
        "friction",
    }


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("db3_cloud_empty", "no messages"),
        ("db3_foxy", "test_msgs/msg/Arrays"),
        ("db3_tb3_nitesh", "occupancy       yes"),
        ("db3_zstd_file_compression", "messages: 775"),
        ("mcap_detection2d", "no depth"),
        ("mcap_split", "messages: 6074"),
        ("ros1_ctu_depth", "CameraInfo"),
        ("ros1_jsk_cloud", "frames.base"),
    ],
)
def test_inspect_reads_bags_of_real_tools(shared, name, expected):
    text = describe_bag(shared / "data/bags" / name, load_settings())
    has_ranges = name in ("db3_tb3_nitesh", "ros1_jsk_cloud")  # these need no odometry
    assert expected in text and ("occupancy       no" in text) != has_ranges


def test_a_real_cloud_with_a_real_tf_tree(shared):
    settings = load_settings(overrides={"frames.base": "BODY"})
    text = describe_bag(shared / "data/bags/ros1_jsk_cloud", settings)
    assert "occupancy       yes" in text and "no label field" in text
