"""Write the baseline's figures into the Markdown.

In a sentence, `0.04<!--NAME-->` is the figure NAME. In a table under a line `<!-- figures -->`,
a row and a column that each begin with a name in backticks meet at the figure ROW.COLUMN, or
COLUMN.ROW. All other cells stay as they were written. A cell that ends in `<!--passing GROUP-->`
or `<!--failing GROUP-->` lists those of the checks GROUP.*.passes.
"""

import math
import re

from benchmarks.paths import ROOT

_INLINE = re.compile(r"(?:-?[\d.,]*\d|none|pass|fail)?<!--([\w.]+)-->")
_CHECKS = re.compile(r"(?<=\| )[^|\n]*(<!--(passing|failing) (\w+)-->)")
_TABLE = re.compile(r"(?<=<!-- figures -->\n)(?:\|.*\n)+")


def pages():
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def rewrite(entries):
    for page in pages():
        text = page.read_text()
        try:
            current = filled(text, entries)
        except ValueError as error:
            raise ValueError(f"{page}: {error}") from None
        if current != text:
            page.write_text(current)


def filled(text, entries):
    def inline(match):
        if match[1] not in entries:
            raise ValueError(f"the baseline has no figure {match[1]}.")
        return f"{shown(match[1], entries[match[1]].value)}<!--{match[1]}-->"

    def checks(match):
        found = (re.fullmatch(rf"{match[3]}\.(\w+)\.passes", name) for name in entries)
        names = [x[1] for x in found if x and bool(entries[x[0]].value) == (match[2] == "passing")]
        return (", ".join(f"`{name}`" for name in names) or "none") + match[1]

    text = _CHECKS.sub(checks, _INLINE.sub(inline, text))
    return _TABLE.sub(lambda match: _table(match[0], entries), text)


def shown(name, value):
    """Three digits, and no more than three decimals."""
    if math.isnan(value):
        return "none"
    if name.endswith(".passes"):
        return "pass" if value else "fail"
    if value == round(value) or abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.{1 if abs(value) >= 10 else 2 if abs(value) >= 1 else 3}f}"


def _table(text, entries):
    head, rule, *lines = text.splitlines()
    rows = [[cell.strip() for cell in line[1:-1].split("|")] for line in lines]
    columns = [_name(cell) for cell in head[1:-1].split("|")]
    unused = {*columns[1:], *(_name(row[0]) for row in rows)} - {None}
    for row in rows:
        row += [""] * (len(columns) - len(row))
        for index, column in enumerate(columns):
            if index and column and (own := _name(row[0])):
                names = [name for name in (f"{own}.{column}", f"{column}.{own}") if name in entries]
                row[index] = shown(names[0], entries[names[0]].value) if names else ""
                unused -= {own, column} if names else set()
    if unused:
        raise ValueError(f"the baseline has no figure for {', '.join(sorted(unused))}.")
    lines = ["|" + "".join(f" {cell} |" if cell else " |" for cell in row) for row in rows]
    return "\n".join([head, rule, *lines, ""])


def _name(cell):
    match = re.match(r"\s*`([\w.]+)`", cell)
    return match and match[1]
