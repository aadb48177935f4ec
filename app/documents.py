"""A report as one HTML file that needs nothing else: the frame, tables and figures."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 1040px; margin: 2em auto;
       padding: 0 1em }
h1 { margin-bottom: 0 }
h2 { margin-top: 1.8em; border-bottom: 1px solid #d5dae1 }
p { max-width: 52em }
img { max-width: 100%; height: auto }
.table { overflow-x: auto; margin: 1em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .8em; text-align: right; white-space: nowrap; border-bottom: 1px solid #e8ebef }
th { border-bottom-color: #8a94a3 }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
strong { color: #b3261e }
"""


class Alarm(str):
    """A table's cell that must stand out."""


def document(title: str, parts: Iterable[str]) -> str:
    """The parts are HTML, from the functions below, which escape whatever they are given."""
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n<h1>{escape(title)}</h1>\n"
        + "\n".join(parts)
        + "\n</html>\n"
    )


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        texts = (f"<strong>{escape(cell)}</strong>" if isinstance(cell, Alarm) else escape(cell) for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>\n"

    return f'<div class="table"><table>\n{line("th", headings)}{"".join(line("td", row) for row in rows)}</table></div>'


def picture(figure: Figure, description: str) -> str:
    """The description is for readers who cannot see it."""
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    encoded = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{encoded}">'
