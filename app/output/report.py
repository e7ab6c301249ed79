"""report.html: one page that needs no other file and no network, and its figures as files."""

import base64
import warnings
from html import escape
from pathlib import Path

from app.case.stored import case_text
from app.output import findings, tables
from app.output.calibration import fit_tables
from app.output.figures import FigureData, Picture, pictures_of
from app.output.folder import FIGURES, REPORT
from app.output.results import Results
from app.runtime.errors import agreed

_DOTS_PER_INCH = 110
_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>dememo report</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem;
       color: #1b1b1b; background: #fff; }
h2 { margin: 2rem 0 .4rem; border-bottom: 1px solid #ccc; font-size: 1.15rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .8rem; text-align: right; border-bottom: 1px solid #eee; }
tr > :first-child { text-align: left; padding-left: 0; }
figure { margin: 0; } img { max-width: 100%; } figcaption, .note { color: #555; }
pre { background: #f5f5f5; padding: .8rem; overflow: auto; max-height: 40rem; }
.accuracy { font-size: 1.1rem; } h1 { margin-top: 2.5rem; }
.warning { border-left: 4px solid #e69f00; background: #fdf5e4; padding: .4rem .8rem; }
</style>
<h1>Transport with memory</h1>"""


def write_report(draft: Path, results: Results, data: FigureData) -> None:
    """Draw the figures, and write them and the page into the draft."""
    comm, pictures = results.domain.comm, pictures_of(results, data)
    # A name in a script that the font lacks is no reason for a warning.
    with agreed(comm), warnings.catch_warnings(action="ignore"):
        if comm.rank == 0:
            (draft / FIGURES).mkdir(exist_ok=True)
            figures = ([_figure(picture, draft / FIGURES) for picture in own] for own in pictures)
            (draft / REPORT).write_text(_page(results, *figures), "utf-8", "backslashreplace")


def _page(results: Results, modellers: list[str], analysts: list[str]) -> str:
    summary = results.summary
    first, budget, *others = tables.result_tables(summary)
    facts = "".join(f"<li>{escape(line)}</li>" for line in tables.case_lines(results.case, summary))
    parts = [
        _HEAD,
        f'<p class="accuracy">{escape(findings.accuracy_sentence(results.case, summary))}</p>',
        *(f'<p class="warning">{escape(text)}</p>' for text in summary["warnings"]),
        *map(_table, fit_tables(results.case, summary)),
        *modellers,
        *map(_table, [*findings.breakthrough_tables(summary), budget]),
        *map(_table, [*findings.water_tables(summary), *others]),
        "<h1>For the analyst</h1>",
        f"<ul>{facts}</ul>",
        _table(first),
        *(f'<p class="note">{escape(note)}</p>' for note in tables.notes(summary)),
        *analysts,
        *map(_table, tables.work_tables(summary)),
        f"<h2>Settings</h2><pre>{escape(case_text(results.case))}</pre>",
        "</html>\n",
    ]
    return "\n".join(parts)


def _figure(picture: Picture, folder: Path) -> str:
    path = folder / f"{picture.name}.png"
    picture.draw().savefig(path, dpi=_DOTS_PER_INCH, bbox_inches="tight")
    source = f"data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}"
    title, caption = escape(picture.title), escape(picture.caption)
    return (
        f'<h2>{title}</h2><figure><img alt="{title}" src="{source}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _table(table: tables.TextTable) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    filled = (cells for cells in table.rows[1:] if set(cells[1:]) != {"-"})
    rows = [row(table.rows[0], "th"), *(row(cells, "td") for cells in filled)]
    note = f'<p class="note">{escape(table.note)}</p>' * bool(table.note)
    return f"<h2>{escape(table.title)}</h2><table>{''.join(rows)}</table>{note}"
