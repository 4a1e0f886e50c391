"""The particle map on the simulated street: accuracy, and speed as a share of OctoMap's time.

    python -m benchmarks.occupancy.street [--seeds 0 1 2] [--no-speed] [--scenes DIR] [--out DIR]

Accuracy and peak memory come from the real `semantic-mapping run`. The scene generator
and the scorer are in benchmarks/scenes; each scene takes 450 MB.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.occupancy.recordings import print_row, race
from benchmarks.paths import CONFIG, ROOT, SCENES
from semantic_mapping.core.datatypes import Frame
from semantic_mapping.ingest.topic_choice import choose_topics
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.pipeline.front_end import FrontEnd
from semantic_mapping.settings.loading import load_settings

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def make_scene(scenes, seed, suffix):
    scene = scenes / f"street{seed}{suffix}"
    if not scene.exists():
        options = ["--seed", str(seed), *(["--noisy"] if suffix else [])]
        subprocess.run([sys.executable, SCENES / "street.py", scene, *options], check=True)
    return scene


def run_and_score(scene, config, out):
    """The scorer's figures and the peak memory of the command."""
    command = [sys.executable, "-c", "from semantic_mapping.cli import main; main()", "run"]
    command += [scene / "bag", "--config", config, "--out", out, "--snapshots", "10"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | ONE_THREAD)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"semantic-mapping run failed on {scene}")
    scorer = [sys.executable, SCENES / "score_street.py", scene / "truth", out / "snapshots"]
    return json.loads(subprocess.check_output(scorer)) | {"peak_mb": round(usage.ru_maxrss / 1024)}


def tracked_frames(bag_path, settings):
    with Bag(bag_path) as bag:
        topics = choose_topics(bag.topics, settings, guess=True)
        ingest = FrontEnd(settings, set(topics))
        roles = {topic: role for role, topic in topics.items()}
        for topic, _, message in bag.messages(list(roles)):
            ingest.push(roles[topic], message)
            yield from (output for output in ingest.step() if isinstance(output, Frame))
        yield from (output for output in ingest.finish() if isinstance(output, Frame))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--no-speed", action="store_true", help="leave out the race with OctoMap")
    parser.add_argument("--scenes", type=Path, default=ROOT / "out" / "scenes")
    parser.add_argument("--out", type=Path, default=ROOT / "out" / "street")
    args = parser.parse_args()
    configs = {end: CONFIG / f"street{end}.yaml" for end in ("", "_noisy")}

    results = {}
    for suffix, config in configs.items():
        for seed in args.seeds:
            scene = make_scene(args.scenes, seed, suffix)
            row = results[scene.name] = run_and_score(scene, config, args.out / scene.name)
            if len(results) == 1:
                print("| scene |", " | ".join(row), "|\n|" + "---|" * (len(row) + 1))
            print(f"| {scene.name} |", " | ".join(map(str, row.values())), "|", flush=True)
    for suffix, config in {} if args.no_speed else configs.items():
        scene = make_scene(args.scenes, args.seeds[0], suffix)
        results[scene.name]["race_ms"] = times = race(scene / "bag", load_settings(config))
        print_row(scene.name, *times)
    (args.out / "results.json").write_text(json.dumps(results, indent=2) + "\n")


if __name__ == "__main__":
    main()
