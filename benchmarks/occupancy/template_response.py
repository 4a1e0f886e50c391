"""How much sooner a newly seen car is mapped with a template than without (the paper's Fig. 9).

    python -m benchmarks.occupancy.template_response [--out DIR]

The robot walks round one car, then comes upon another, of a slightly different size, and rounds
it by 25 degrees a frame. Depth is noisy and tracking is exact.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.simulation.blocks import Block, photograph
from benchmarks.simulation.blocks_truth import surface_points, with_objects
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.occupancy.particle_map import ParticleMap
from semantic_mapping.settings import load_settings

VOXEL_M, NOISE_PER_M2, STEPS, TRIALS = 0.2, 0.0006, 5, 10
FILTERS = {
    "defaults": {},
    "paper's noisy settings": {"clutter": 0.4, "detection_probability": 0.98},
}


def new_map(templates, **occupancy):
    occupancy["templates_per_class"] = templates
    sensor = {"noise_m": 0.005, "noise_per_m2": NOISE_PER_M2}
    return ParticleMap(load_settings(None, {"occupancy": occupancy, "sensor": sensor}))


def cells(points):
    return set(map(tuple, np.floor(points / VOXEL_M).astype(int).tolist()))


def looks(car, angles_rad, period_s, rng):
    """Noisy frames from 9 m away, each with the voxels of the car that it truly shows."""
    for step, angle in enumerate(angles_rad + car.yaw_rad):
        pose = planar_pose(car.x_m - 9 * np.cos(angle), car.y_m - 9 * np.sin(angle), angle)
        frame = with_objects(photograph(step * period_s, pose, [car]), [car])
        shown = cells(surface_points(frame)[frame.instance_ids > 0])
        frame.depth_m += rng.normal(0, 0.005 + NOISE_PER_M2 * np.minimum(frame.depth_m, 30) ** 2)
        yield frame, shown


def random_car(rng):
    size_m = rng.uniform(4.0, 4.5), rng.uniform(1.75, 1.85), rng.uniform(1.15, 1.25)
    return Block("car", size_m, *rng.uniform(0, 1, 2), rng.uniform(0, 6.28), instance_id=1)


def f1(estimate, truth):
    return 2 * len(estimate & truth) / (len(estimate) + len(truth))


def trial(rng):
    """F1 by filter, templates, measure (seen so far, whole car) and step."""
    teacher, car = new_map(4), random_car(rng)
    full_turn = np.linspace(0, 2 * np.pi, 21)
    for frame, _ in looks(random_car(rng), full_turn, 0.2, rng):
        teacher.update(frame)
    whole = set().union(*(shown for _, shown in looks(car, full_turn[::2], 0.1, rng)))
    frames = list(looks(car, np.radians(25) * np.arange(STEPS), 0.1, rng))
    scores = np.zeros((len(FILTERS), 2, 2, STEPS))
    for i, settings in enumerate(FILTERS.values()):
        for j, templates in enumerate((0, 4)):
            particle_map, seen = new_map(templates, **settings), set()
            particle_map.load(teacher.state())
            for step, (frame, shown) in enumerate(frames):
                particle_map.update(frame)
                voxels, seen = particle_map.voxels(), seen | shown
                occupied = cells(voxels.centres[voxels.instance_ids > 0])
                guessed = cells(particle_map.speculative_voxels().centres)
                scores[i, j, :, step] = f1(occupied, seen), f1(occupied | guessed, whole)
    return scores


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/template_response"))
    out = parser.parse_args().out
    scores = np.mean([trial(np.random.default_rng(seed)) for seed in range(TRIALS)], axis=0)

    figure = Figure(figsize=(10, 4), layout="constrained")
    titles = "occupied, against what was seen", "occupied and speculative, against the whole car"
    for measure, (axes, title) in enumerate(zip(figure.subplots(1, 2), titles, strict=True)):
        print(f"\nF1 of {title}, by step")
        for i, name in enumerate(FILTERS):
            for j, (memory, style) in enumerate([("no template", "--"), ("template", "-")]):
                curve, label = scores[i, j, measure], f"{name}, {memory}"
                axes.plot(curve, style, color=f"C{i}", label=label)
                print(f"| {label} |", " | ".join(f"{value:.2f}" for value in curve), "|")
        axes.set(title=title, xlabel="frames since first seen", ylabel="F1", xticks=range(STEPS))
    axes.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "response.png")


if __name__ == "__main__":
    main()
