"""CPU time of the friction stage: the update, a frame, queries, the speed mask and saving."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from semantic_mapping.core.datatypes import Contact, Surfaces
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.friction.model import bmm
from semantic_mapping.friction.model.priors import normal_gamma
from semantic_mapping.navigation.speed_mask import SpeedMask
from semantic_mapping.settings import load_settings

NAMES = tuple(f"class_{k}" for k in range(10))
STEP_NS = 10**8


def timed(function, arguments, between=lambda: None):
    """Seconds for each call."""
    times = []
    for argument in arguments:
        between()
        start = time.process_time()
        function(argument)
        times.append(time.process_time() - start)
    return np.array(times)


def report(name, times):
    median, p99 = 1e3 * np.quantile(times, (0.5, 0.99))
    print(f"{name:48} median {median:8.3f} ms, p99 {p99:8.3f} ms")


def patch(x_m, y_m, columns, rows):
    x, y = np.meshgrid(x_m + 0.4 * np.arange(columns), y_m + 0.4 * np.arange(rows), indexing="ij")
    return np.c_[x.ravel() + 0.2, y.ravel() + 0.2, np.zeros(x.size)]


def class_at(points):
    return (points[..., 0] // 12 + points[..., 1] // 8).astype(int) % len(NAMES)


def updates(rng, properties):
    """Algorithm 1 on ten classes; then `touch`, which also checks, finds and stores the voxel."""
    means = rng.uniform(0.1, 1, (len(NAMES), properties))
    prior = normal_gamma(means, 0.1)
    normal_gammas, a = prior.copy(), np.ones(len(NAMES))

    def step(values):
        bmm.forget(normal_gammas, prior, 0.999)
        a[:] = bmm.update(a, normal_gammas, values)[0]

    measured = rng.normal(means[rng.integers(len(NAMES), size=2000)], 0.05)
    report(f"update, K = 10, J = {properties}", timed(step, measured)[1:])
    if properties == 20:
        names = [f"friction_{j}" for j in range(properties)]
        friction = FrictionMap(load_settings(overrides={"friction.properties": names}))
        points = patch(0, 0, 2000, 1)
        friction.see(Surfaces(0, points, class_at(points), NAMES))
        values = rng.normal(means[class_at(points)], 0.05)
        contacts = map(Contact, range(0, 2000 * STEP_NS, STEP_NS), points, values)
        report("  the whole of touch()", timed(friction.touch, contacts))


def drive(rng, friction):
    """Sweep 400 m by 400 m at 16 m/s, in view of 3,000 voxels. Yields after each frame."""
    for frame in range(25 * 250):
        lane, x_m = frame // 250, 1.6 * (frame % 250)
        points = patch(x_m, 16 * lane, 75, 40)
        surfaces = Surfaces(frame * STEP_NS, points, class_at(points), NAMES)
        position = np.array([x_m, 16 * lane + 8.0, 0.1])
        values = rng.normal([0.1 + 0.09 * class_at(position)], 0.03)
        friction.touch(Contact(frame * STEP_NS, position, values))
        yield surfaces


def main():
    rng, settings = np.random.default_rng(0), load_settings()
    friction = FrictionMap(settings)
    for properties in 1, 5, 10, 20, 40, 80:
        updates(rng, properties)
    report("see(), 3,000 points", timed(friction.see, drive(rng, friction)))
    print(f"The map has {len(friction.cells()):,} voxels.")

    def touch():
        friction.touch(Contact(25 * 250 * STEP_NS, np.array([0.0, 8, 0]), np.array([0.1])))

    queries = rng.uniform((0, 0, -0.3), (400, 400, 0.3), (200, 1000, 3))
    report("query, 1,000 scattered points, after a touch", timed(friction.query, queries, touch))
    mask = SpeedMask(settings)
    with threadpool_limits(1, "blas"):  # as in the node
        report("speed mask", timed(lambda p: mask.update(friction, p), queries[0, :30]))
    states = []
    report("state()", timed(lambda _: states.append(friction.state()), [0]))
    report(
        "from_state()",
        timed(lambda state: states.append(FrictionMap.from_state(state)), states[:1]),
    )
    report("query, 1,000 scattered points, loaded map", timed(states[1].query, queries))


if __name__ == "__main__":
    main()
