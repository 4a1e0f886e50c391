"""The `semantic-mapping` command. Each command imports what it needs, so `--help` is instant."""

import io
import json
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from semantic_mapping import __version__
from semantic_mapping.core.paths import user_path
from semantic_mapping.errors import MapFileError, UserError

if TYPE_CHECKING:
    from semantic_mapping.settings import Settings

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

BagPath = Annotated[Path, typer.Argument(metavar="BAG", help="A ROS 2 or ROS 1 bag.")]
MapPath = Annotated[Path, typer.Argument(metavar="MAP", help="A map.smap.")]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A ROS 2 parameter file.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override one setting.")
]
Folder = Annotated[
    Path, typer.Option(metavar="DIR", help="Where the results go.", callback=user_path)
]

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def _map_out(path: Path) -> Path:
    if (path := user_path(path)).is_dir():
        raise UserError(f"{path} is a folder. Give --out a file, such as {path / 'new.smap'}.")
    return path


MapOut = Annotated[Path, typer.Option(metavar="MAP", help="The map to write.", callback=_map_out)]

_interrupted, _mapping = threading.Event(), threading.Event()


@app.callback(invoke_without_command=True)
def _top(version: Annotated[bool, typer.Option("--version", help="Print it.")] = False) -> None:
    """Semantic SLAM on bags and saved maps, with no ROS needed."""
    if version:
        print(__version__)
        raise typer.Exit()


@app.command()
def demo(out: Folder = Path("out/demo")) -> None:
    """Simulate a short drive, map it and write a report."""
    from semantic_mapping.offline.demo import run_demo

    with _progress_bars() as progress:
        lines = run_demo(out, progress)
    print(*lines, f"Open {(out / 'report.html').resolve()}", sep="\n")


@app.command()
def run(
    bag: BagPath,
    out: Folder,
    config: Config = None,
    assignments: Assignments = None,
    saved_map: Annotated[
        Path | None, typer.Option("--map", metavar="FILE", help="Localise in this map and go on.")
    ] = None,
    snapshots: Annotated[
        int, typer.Option(min=0, metavar="N", help="Save the local map every N frames.")
    ] = 0,
    network: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_FOLDER", help="Label the colour images with this Hugging Face model."
        ),
    ] = None,
    classes: Annotated[
        str | None,
        typer.Option(metavar="WORD,WORD", help="What a zero-shot --network is to find."),
    ] = None,
) -> None:
    """Map a bag, with every stage that it can feed."""
    if network:
        assignments = [*(assignments or []), f"network.model={network}"]
    if classes:
        assignments = [*(assignments or []), f"network.classes={classes}"]
    chosen = _settings(config, assignments)
    from semantic_mapping.offline.run import run_bag

    with _progress_bars() as progress:
        results = run_bag(bag, out, chosen, saved_map, snapshots, progress)
    from semantic_mapping.offline.report.page import summary, write_report

    write_report(out / "report.html", results)
    if chosen.friction.from_wheels:
        print(f"note: {results.traction_status}", file=sys.stderr)
    if results.estimated:
        values = (f"{key} = {value}" for key, value in results.estimated.items())
        print(f"Estimated from the data: {', '.join(values)}.")
    print(summary(results), f"Open {(out / 'report.html').resolve()}", sep="\n")


@app.command()
def inspect(
    bag: BagPath,
    config: Config = None,
    assignments: Assignments = None,
    calibrate: Annotated[
        bool,
        typer.Option("--calibrate", help="Also measure each sensor's clock, mount and scale."),
    ] = False,
) -> None:
    """Say what a bag holds, which stages it can feed, and what is missing."""
    from semantic_mapping.offline.inspection import describe_bag

    print(describe_bag(bag, _settings(config, assignments), calibrate))


@app.command(context_settings={"ignore_unknown_options": True})  # so that -1.5 is a number
def friction(
    saved_map: MapPath,
    x: float,
    y: float,
    z: float,
    as_json: AsJson = False,
) -> None:
    """Ask a saved map for the friction at a point in the map frame."""
    import numpy as np

    from semantic_mapping.friction.friction_map import FrictionMap
    from semantic_mapping.storage.damage import naming
    from semantic_mapping.storage.map_file import load_map

    states = load_map(saved_map)
    if "friction" not in states:
        raise MapFileError(f"{saved_map} has no friction map. Map with the friction node running.")
    with naming(saved_map):
        layer = FrictionMap.from_state(states["friction"])
    found = layer.query(np.array([[x, y, z]]))
    probabilities = dict(zip(found.class_names, found.class_probabilities[0].tolist(), strict=True))
    answer = {
        "mean": found.mean[0].tolist(),
        "stddev": found.stddev[0].tolist(),
        "lower": found.lower[0].tolist(),
        "class_name": max(probabilities, key=probabilities.__getitem__),
        "observed": bool(found.observed[0]),
        "class_probabilities": probabilities,
    }
    if as_json:
        print(json.dumps(answer))
        return
    print(answer["class_name"] if answer["observed"] else "Never observed; this is the prior.")
    for i, name in enumerate(layer.property_names):
        mean, stddev, lower = found.mean[0, i], found.stddev[0, i], found.lower[0, i]
        print(f"{name}: mean {mean:.3f}, standard deviation {stddev:.3f}, 5% quantile {lower:.3f}")


@app.command()
def find(
    saved_map: MapPath,
    words: Annotated[
        list[str], typer.Argument(help="A class, a synonym, an id or all; or: pallets in dock.")
    ],
    near: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="X Y", help="Sort from here, not from where the robot last was."),
    ] = None,
    region: Annotated[str, typer.Option("--in", metavar="REGION", help="Only in there.")] = "",
    limit: Annotated[int, typer.Option(min=0, metavar="N", help="Only the nearest N.")] = 0,
    as_json: AsJson = False,
    config: Config = None,
    assignments: Assignments = None,
) -> None:
    """List a saved map's objects, nearest first, each with a pose from which to face it."""
    from semantic_mapping.maps.semantic_map import SemanticMap
    from semantic_mapping.maps.text import aligned, found_table
    from semantic_mapping.maps.words import contents

    site = SemanticMap.load(saved_map, _settings(config, assignments))
    found = site.find(" ".join(words), near, region, limit)
    if as_json:
        print(json.dumps([each.as_json() for each in found]))
    else:
        print(aligned(found_table(found)) if found else f"None found. {contents(site.objects)}")


@app.command()
def changes(saved_map: MapPath, as_json: AsJson = False) -> None:
    """List what the run that saved a map found changed in the map that it began from."""
    from semantic_mapping.maps.semantic_map import SemanticMap
    from semantic_mapping.maps.text import aligned, change_json, change_table

    found = SemanticMap.load(saved_map).changes
    if as_json:
        print(json.dumps([change_json(each) for each in found]))
    else:
        none = "No changes. They are found by `run --map` and by `merge`."
        print(aligned(change_table(found)) if found else none)


@app.command()
def edit(
    saved_map: MapPath,
    edits: Annotated[Path, typer.Argument(help="A YAML list of edits: see docs/maps.md.")],
    out: MapOut,
) -> None:
    """Relabel or delete objects, clear voxels, and add regions, keep-out and speed zones."""
    from semantic_mapping.core.textfiles import read_text
    from semantic_mapping.maps.semantic_map import SemanticMap

    site = SemanticMap.load(saved_map)
    lines = site.edit(read_text(edits), str(edits))
    site.save(out)
    print(*lines, f"Wrote {out}", sep="\n")


@app.command()
def merge(
    maps: Annotated[list[Path], typer.Argument(metavar="MAP MAP...", help="Two or more maps.")],
    out: MapOut,
    config: Config = None,
    assignments: Assignments = None,
) -> None:
    """Join maps of different robots or days, in the frame of the first."""
    from semantic_mapping.maps.merging.merge import merge_maps
    from semantic_mapping.maps.semantic_map import SemanticMap
    from semantic_mapping.maps.words import contents

    chosen = _settings(config, assignments)
    merged, lines = merge_maps([SemanticMap.load(path, chosen) for path in maps])
    merged.save(out)
    print(*lines, f"Wrote {out}. {contents(merged.objects)}", sep="\n")


@app.command()
def export(
    saved_map: MapPath,
    out: Folder,
    formats: Annotated[
        list[str] | None,
        typer.Option("--format", help="ply, pcd, mesh, csv, nav2, json or mcap. Default: all."),
    ] = None,
    config: Config = None,
    assignments: Assignments = None,
) -> None:
    """Write a saved map as point clouds, a mesh, tables, a Nav2 map, JSON and MCAP."""
    from semantic_mapping.offline.export import export_map

    print(*export_map(saved_map, out, formats or [], _settings(config, assignments)), sep="\n")


@app.command()
def view(saved_map: MapPath) -> None:
    """Open a saved map in Open3D."""
    from semantic_mapping.offline.export import view_map

    view_map(saved_map)


@app.command("fit-viewpoint")
def fit_viewpoint(
    bag: BagPath,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The model file to write.")],
    config: Config = None,
    assignments: Assignments = None,
) -> None:
    """Map a bag, and learn how the detector's class scores depend on the viewpoint."""
    from semantic_mapping.offline.run import prepare_folder
    from semantic_mapping.offline.viewpoint import learn_viewpoint_model

    out = user_path(out)
    if out.is_dir():
        raise UserError(f"{out} is a folder. Give --out a file, such as {out / 'viewpoint.json'}.")
    prepare_folder(out.parent)
    with _progress_bars() as progress:
        learn_viewpoint_model(bag, _settings(config, assignments), progress).save(out)
    print(f"Wrote {out}")


@app.command("compile")
def compile_kernels() -> None:
    """Compile and cache the hot loops now, rather than at the first start."""
    from semantic_mapping.ingest.topics import Role
    from semantic_mapping.nodes import cloud_kernels
    from semantic_mapping.nodes.transport import depth_codec
    from semantic_mapping.offline.pipeline import Pipeline

    Pipeline(_settings(None, None), list(Role)).warm_up()
    cloud_kernels.warm_up()
    depth_codec.warm_up()


@app.command()
def settings(config: Config = None, assignments: Assignments = None) -> None:
    """Check the settings, and print them all as a commented parameter file."""
    from semantic_mapping.classes.catalog import ClassCatalog
    from semantic_mapping.settings.reference import as_yaml

    chosen = _settings(config, assignments)
    ClassCatalog(chosen.classes)  # checks the class file
    print(as_yaml(chosen), end="")


def _settings(config: Path | None, assignments: list[str] | None) -> "Settings":
    from semantic_mapping.settings.loading import load_settings, parse_assignments

    return load_settings(config, parse_assignments(assignments or []))


@contextmanager
def _progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    from rich.console import Console
    from rich.progress import Progress, TaskID

    tasks: dict[str, TaskID] = {}
    with Progress(console=Console(stderr=True), refresh_per_second=4) as bars:

        def show(step: str, done: int, total: int) -> None:
            if _interrupted.is_set():
                raise KeyboardInterrupt
            _mapping.set() if step == "Mapping" and done < total else _mapping.clear()
            if step not in tasks:
                tasks[step] = bars.add_task(step)
            if done == total or done % (total // 500 + 1) == 0:
                bars.update(tasks[step], completed=done, total=total)

        yield show


class _Warnings(logging.Handler):
    """Looks sys.stderr up each time, since a progress bar replaces it to keep lines apart."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR or not _interrupted.is_set():
            print(f"{record.levelname.lower()}: {record.getMessage()}", file=sys.stderr)


def _interrupt(*_: object) -> None:
    """Compiled code may swallow the exception or turn it into another, so it is noted too."""
    is_first = not _interrupted.is_set()
    _interrupted.set()
    if is_first and _mapping.is_set():
        return  # raised after this message, when the stages are in a state fit to save
    sys.unraisablehook = lambda _: None  # half-built objects complain as they are freed
    raise KeyboardInterrupt


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads only spin on small matrices
    logging.getLogger("semantic_mapping").addHandler(_Warnings(logging.WARNING))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # names that the terminal's encoding lacks
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        _run_command()
    except BaseException:
        if not _interrupted.is_set():
            raise
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)


def _run_command() -> None:
    try:
        app(prog_name="semantic-mapping")
    except UserError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        advice = "Check the path, its permissions and the free space."
        print(f"error: {error.strerror or error}{where}. {advice}", file=sys.stderr)
        sys.exit(2)
