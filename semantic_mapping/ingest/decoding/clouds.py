"""From a PointCloud2, PointCloud, LaserScan or Livox CustomMsg to arrays."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.transforms import stamp_of
from semantic_mapping.errors import InputError
from semantic_mapping.ingest.decoding.containers import contents
from semantic_mapping.ingest.topics import Role

MAX_POINTS = 2**23
CLASS_FIELDS = ("label", "labels", "class", "class_id", "semantic", "semantic_label", "objtag")
INSTANCE_FIELDS = ("instance", "instance_id", "instance_label", "object_id", "objidx")
# As named by Velodyne, Ouster, Hesai and RoboSense, Livox, Autoware and laser_geometry.
TIME_FIELDS = ("time", "t", "timestamp", "offset_time", "time_stamp", "stamps", "time_offset")

_LONGEST_SWEEP_S = 0.5
_FAR_SHARE, _OPEN_RAD = 0.75, 1.0
# By PointField.datatype.
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8", 9: "i8", 10: "u8"}


@dataclass
class Cloud:
    """The finite points of a cloud, row by row, and what is known of each."""

    points: Array  # Nx3 float32
    labels: Array | None  # in the field's own dtype
    instances: Array | None
    colours: Array | None  # Nx3 uint8 RGB
    times_s: Array | None  # after the message's stamp; None if all are measured at once
    is_measured: Array | None  # HxW, for a scan or an organised cloud: which rays have a point
    frame: str
    span: float = 0.0  # of a scan: the share of a full turn that its beams cover
    sweep_s: float = 0.0  # of a scan: from its first beam to its last, by time_increment


def read_cloud(message: Any) -> Cloud:
    fields = read_fields(message)
    if not {"x", "y", "z"} <= fields.keys():
        raise InputError(f"A cloud needs the fields x, y and z, but has: {', '.join(fields)}.")
    points = _stacked(fields["x"], fields["y"], fields["z"])
    is_number, finite = np.isfinite(points), np.ones(len(points), bool)
    if not (is_dense := is_number.all()):
        finite = is_number[:, 0] & is_number[:, 1] & is_number[:, 2]
        points = select(points, finite)

    def first_of(names: tuple[str, ...]) -> Array | None:
        values = next((fields[name] for name in names if name in fields), None)
        return values if values is None or is_dense else values[finite]

    packed, colours = first_of(("rgb", "rgba")), None
    if packed is not None and packed.itemsize == 4:
        bits = packed.view(np.uint32)
        colours = np.stack([bits >> 16, bits >> 8, bits], axis=1).astype(np.uint8)
    times_s = _point_times(first_of(TIME_FIELDS), message)
    rows = 1 if hasattr(message, "ranges") else getattr(message, "height", 0)
    is_organised = finite.size and (rows > 1 or hasattr(message, "ranges"))
    labels, instances = first_of(CLASS_FIELDS), first_of(INSTANCE_FIELDS)
    is_measured = finite.reshape(rows, -1) if is_organised else None
    cloud = Cloud(points, labels, instances, colours, times_s, is_measured, message.header.frame_id)
    if hasattr(message, "ranges"):
        cloud.span = abs(message.angle_increment) * finite.size / (2 * np.pi)
        if times_s is not None:
            cloud.sweep_s = float(times_s[-1] / np.flatnonzero(finite)[-1] * finite.size)
    return cloud


def _stacked(x: Array, y: Array, z: Array) -> Array:
    """Nx3 float32. Most drivers store x, y and z adjacently, so one pass can copy them."""
    layouts = {(a.dtype, a.strides, a.ctypes.data - 4 * k) for k, a in enumerate((x, y, z))}
    if len(layouts) == 1 and x.dtype == np.float32:
        rows = np.lib.stride_tricks.as_strided(x, (len(x), 3), (x.strides[0], 4))
        return rows.view("V12").copy().view(np.float32)
    with np.errstate(over="ignore"):
        return np.stack([x, y, z], axis=1, dtype=np.float32, casting="unsafe")


def select(points: Array, chosen: Array) -> Array:
    """points[chosen] for Nx3 float32, in a quarter of the time: whole runs are copied at once."""
    rows = np.ascontiguousarray(points, np.float32).view("V12")[:, 0]
    return rows[chosen].view(np.float32).reshape(-1, 3)


def sweep_end_ns(message: Any) -> int:
    """The time from the message's stamp to its last point; 0 if points have no times."""
    try:
        fields = read_fields(message, TIME_FIELDS)
    except InputError:
        return 0  # decoding will report it
    times = next((fields[name] for name in TIME_FIELDS if name in fields), None)
    times_s = _point_times(times, message)
    return 0 if times_s is None else max(0, round(float(times_s.max()) * 1e9))


def read_fields(message: Any, only: tuple[str, ...] = ()) -> dict[str, Array]:
    """A value for every point, by lower-case field name. Those not in `only` may be left out."""
    if hasattr(message, "ranges"):
        return _scan_fields(message)
    if hasattr(message, "fields"):
        ((_, message),) = contents(Role.CLOUD, message)
        return _packed_fields(message, only)
    points = message.points
    if isinstance(points, np.ndarray):  # the bag reader gave an array, not point objects
        return {name: points[name] for name in points.dtype.names or ()}
    names = ["x", "y", "z", *(["offset_time"] if hasattr(message, "timebase") else [])]
    fields = {
        name: np.fromiter(map(attrgetter(name), points), np.float32, len(points))
        for name in names
        if name in only or not only
    }
    for channel in getattr(message, "channels", ()):
        if len(channel.values) == len(points):
            fields[channel.name.lower()] = np.asarray(channel.values, np.float32)
    return fields


def _point_times(values: Array | None, message: Any) -> Array | None:
    """Point times in seconds after the stamp, or None.

    Drivers differ in unit and origin, but only one unit gives the sweep a plausible duration.
    """
    if values is None or not len(values):
        return None
    times = np.nan_to_num(values.astype(float), copy=False, posinf=0, neginf=0)
    first, last = times.min(), times.max()
    if first == 0 and last > _LONGEST_SWEEP_S * 1e9:  # absolute times, and 0 where nothing was hit
        first = times.min(where=times > 0, initial=last)
        np.maximum(times, first, out=times)
    units_s = [x for x in (1, 1e-3, 1e-6, 1e-9) if 0 < (last - first) * x <= _LONGEST_SWEEP_S]
    if not units_s:
        return None
    times *= units_s[0]
    first_s, stamp_s = first * units_s[0], stamp_of(message.header) / 1e9
    # Times are relative to the stamp, absolute on its clock, or else on the sensor's own clock.
    origins_s = [x for x in (0.0, stamp_s) if abs(first_s - x) <= _LONGEST_SWEEP_S]
    return (times - (origins_s[0] if origins_s else first_s)).astype(np.float32)


def _scan_fields(message: Any) -> dict[str, Array]:
    ranges = np.asarray(message.ranges, np.float32)
    # Many drivers report a miss as range_max itself; some leave the limits at 0.
    is_hit = (ranges >= message.range_min) & (ranges < (message.range_max or np.inf))
    ranges, beams = np.where(is_hit, ranges, np.nan), np.arange(len(ranges))
    angles = message.angle_min + beams * message.angle_increment
    x, y = ranges * np.cos(angles), ranges * np.sin(angles)
    return {"x": x, "y": y, "z": np.zeros_like(x), "time": beams * message.time_increment}


def scan_misses(message: Any) -> Array | None:
    """The ends (Nx3) of a LaserScan's beams that hit nothing within its range, as in REP 117.

    Cheap scanners report a failed measurement in the same way. So a run of misses counts only if
    it is wide, or if a surface beside it runs out of range.
    """
    if not (hasattr(message, "ranges") and 0 < message.range_max < np.inf):
        return None
    ranges = np.asarray(message.ranges, np.float32)
    is_miss = ranges >= message.range_max
    firsts, ends = np.flatnonzero(np.diff(is_miss, prepend=False, append=False)).reshape(-1, 2).T
    is_far = np.pad(ranges > _FAR_SHARE * message.range_max, 1)
    is_wide = (ends - firsts) * abs(message.angle_increment) > _OPEN_RAD
    is_open = is_wide | is_far[firsts] | is_far[ends + 1] | is_miss.all()
    beams = np.flatnonzero(is_miss)[np.repeat(is_open, ends - firsts)]
    angles = message.angle_min + beams * message.angle_increment
    rays = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(angles))])
    return np.asarray(rays * message.range_max, np.float32)


def _packed_fields(message: Any, only: tuple[str, ...]) -> dict[str, Array]:
    """Each field's first element, in native byte order."""
    height, width, point_step = int(message.height), int(message.width), int(message.point_step)
    if height * width > MAX_POINTS:
        raise InputError(f"A cloud has {height * width} points; the limit is {MAX_POINTS}.")
    data = np.frombuffer(message.data, np.uint8)
    row_step = int(message.row_step) if height > 1 else 0
    row_step = max(row_step, width * point_step)  # some drivers leave it at 0
    if height * width and len(data) < (height - 1) * row_step + width * point_step:
        raise InputError(
            f"A cloud of {width}x{height} points of {point_step} bytes holds only {len(data)} "
            "bytes. Fix its publisher."
        )
    fields = {}
    for field in message.fields:
        if field.datatype not in _TYPES or (only and field.name.lower() not in only):
            continue
        native = np.dtype(_TYPES[field.datatype])
        if field.offset + native.itemsize > point_step:
            raise InputError(f"The cloud's field '{field.name}' ends beyond its point_step.")
        stored = native.newbyteorder(">" if message.is_bigendian else "<")
        values = np.zeros(0, native)
        if height * width:
            values = np.ndarray((height, width), stored, data, field.offset, (row_step, point_step))
        fields[field.name.lower()] = values.astype(native, copy=False).reshape(-1)
    return fields
