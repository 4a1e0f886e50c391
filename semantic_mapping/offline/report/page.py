"""report.html: one self-contained page about a run."""

import base64
import io
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from semantic_mapping import __version__
from semantic_mapping.maps.text import change_table
from semantic_mapping.offline.report.pictures import pictures
from semantic_mapping.offline.report.sample_frame import sample_frame
from semantic_mapping.offline.report.scene import Scene
from semantic_mapping.offline.report.viewer import viewer
from semantic_mapping.offline.results import Results
from semantic_mapping.settings.loading import declarations
from semantic_mapping.settings.reference import unit

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 70em; margin: 2em auto; padding: 0 1em }
img { max-width: 100% } table { border-collapse: collapse }
td, th { padding: .2em 1.5em .2em 0; text-align: left; border-bottom: 1px solid #ddd }
.problem { background: #fff3cd; padding: .5em 1em; border-radius: 4px }
#viewer { display: flex; flex-wrap: wrap; gap: 1em; align-items: start }
#viewer canvas { max-width: 100%; border: 1px solid #ddd; cursor: grab; touch-action: none }
#viewer > div { width: 14em; font-size: 13px } #viewer form { max-height: 400px; overflow: auto }
#facts { margin-top: 1em } #facts td { padding-right: .6em }
#viewer label { display: block } #viewer [type=range] { width: 7em; vertical-align: middle }
#viewer i { display: inline-block; width: .9em; height: .9em; margin-right: .4em }
"""


def write_report(path: Path, results: Results, notes: Sequence[str] = ()) -> None:
    stats, scene, moment = results.stats, Scene(results), results.moment
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        f"<title>Semantic map of {escape(results.bag)}</title><style>{_STYLE}</style>",
        f"<h1>Semantic map of {escape(results.bag)}</h1>",
        *(f"<p>{escape(line)}</p>" for line in (summary(results), *notes, results.traction_status)),
        *(f'<p class="problem">{escape(problem)}</p>' for problem in results.problems),
        viewer(scene),
    ]
    if results.changes is not None:
        parts.append(_table("Changes since the loaded map", *change_table(results.changes)))
    # Class names are not formulas, and may be in a script that the pictures' font lacks.
    with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        if moment and len(moment.voxels.centres):
            title = f"Frame {moment.index} and the local map"
            parts.append(_picture(title, sample_frame(scene, moment), "jpeg"))
        parts += [_picture(title, figure, "png") for title, figure in pictures(scene)]
    times = [(name, t["median_ms"], t["p99_ms"]) for name, t in stats["stages"].items()]
    classes = Counter(results.landmarks.best_classes()).most_common()
    parts += [
        _table("Landmarks", ("class", "count"), classes),
        _table(
            "Calibration",
            ("sensor", "quantity", "verdict", "measured", "settings"),
            (list(row.values()) for row in stats.get("calibration", ())),
        ),
        _table("Derived or learnt", ("setting", "value", "meaning"), _estimated(results)),
        _table("Time a frame", ("stage", "median (ms)", "99th percentile (ms)"), times),
        _table("Dropped input", ("reason", "count"), stats["dropped"].items()),
        _table("Topics used", ("input", "topic"), results.topics.items()),
        f"<p>semantic_mapping {__version__}. The settings are in settings.yaml.</p></html>",
    ]
    # A path may not be valid UTF-8.
    path.write_text("\n".join(parts), encoding="utf-8", errors="replace")


def summary(results: Results) -> str:
    stats = results.stats
    text = (
        f"{stats['frames']} frames ({stats['duration_s']:.1f} s) mapped in {stats['wall_s']:.1f} s:"
        f" {len(results.voxels.centres):,} voxels, {len(results.landmarks.ids)} landmarks"
        f" ({stats['retired_landmarks']} retired), {sum(stats['dropped'].values())} inputs dropped"
    )
    reasons = Counter(stats["dropped"]).most_common(3)
    text += f" ({', '.join(f'{name}: {count}' for name, count in reasons)})." if reasons else "."
    if "localised_after_s" in stats:
        after_s = stats["localised_after_s"]
        text += " Never localised." if after_s is None else f" Localised after {after_s:.1f} s."
    if results.changes:
        kinds = Counter(change.change for change in results.changes)
        text += f" Changes: {', '.join(f'{n} {kind}' for kind, n in sorted(kinds.items()))}."
    return text


def _picture(title: str, figure: Figure, kind: str) -> str:
    data, options = io.BytesIO(), {"quality": 88, "subsampling": 0} if kind == "jpeg" else {}
    figure.savefig(data, format=kind, dpi=110, pil_kwargs=options)
    source = f"data:image/{kind};base64,{base64.b64encode(data.getvalue()).decode()}"
    return f'<h2>{title}</h2><img alt="{title}" src="{source}">'


def _estimated(results: Results) -> Iterator[tuple[str, str, str]]:
    def text(value: Any) -> str:
        if isinstance(value, list | tuple):
            return ", ".join(map(text, value))
        return f"{value:.4g}" if isinstance(value, float) else str(value).lower()

    known = declarations()
    for key, value in sorted(results.estimated.items()):
        if field := known.get(key):
            yield key, f"{text(value)} {unit(field)}".strip(), field.description or ""
        else:
            yield key, text(value), ""


def _table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def row(tag: str, cells: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(c))}</{tag}>" for c in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in rows)
    return f"<h2>{title}</h2>" + (f"<table>{row('th', header)}{body}</table>" if body else "None.")
