"""One self-contained HTML page for a set of studies."""

import base64
import io
from collections.abc import Iterable
from html import escape

from .._version import __version__
from .results import StudyResult

_STYLE = (
    "body{font-family:sans-serif;max-width:60em;margin:2em auto;padding:0 1em}img{max-width:100%;max-height:24em}"
    "table{border-collapse:collapse}th,td{text-align:left;padding:.2em 1em .2em 0;border-bottom:1px solid #ddd}"
)


def html_report(results: Iterable[StudyResult]) -> str:
    title = "Langevin dynamics with general kinetic energies, reproduced"
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>\n'
        f"<h1>{title}</h1><p>Stoltz and Trstanova, arXiv:1609.02891, with openmm-gke {__version__}. "
        f"± is one standard error.</p>\n{''.join(map(_section, results))}</html>\n"
    )


def _section(result: StudyResult) -> str:
    image = io.BytesIO()
    result.figure().savefig(image, format="png")
    rows = "".join(
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for row, tag in zip(result.table, ["th"] + ["td"] * len(result.table), strict=False)
    )
    notes = "".join(f"<p>{escape(note)}</p>" for note in result.notes)
    return (
        f'<h2 id="{result.name}">{escape(result.title)}</h2>'
        f'<img alt="{escape(result.title)}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
        f'<table>{rows}</table>{notes}<p>Data: <a href="{result.name}.csv">{result.name}.csv</a></p>\n'
    )
