"""The pieces of HTML that ``report`` builds its page from.

Pictures are embedded and all text is escaped, so the page is one file that can run nothing.
"""

import base64
import html
import io
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from tlevy_dask.plot.canvas import require_matplotlib

# A longer text from the store, such as a large matrix, is cut.
_MAX_TEXT_LENGTH = 2000
_FIGURE_INCHES, _FIGURE_DPI = (5.6, 3.6), 130

# The policy keeps the page from running or fetching anything, whatever a store held.
HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1d232a; background: #fff;
       max-width: 70rem; margin: 2rem auto; padding: 0 1rem; }
h1, p, td { overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin-bottom: 0; }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #d5dae0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .15rem 1.4rem .15rem 0; }
th { font-weight: 600; white-space: nowrap; }
figure { margin: 0; }
img { width: 100%; }
figcaption, footer, .aside { color: #56616c; font-size: .9rem; }
footer { margin-top: 2.5rem; }
.pair { display: grid; gap: 1rem 2rem;
        grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)); }
.wide { overflow-x: auto; }
.wide td { white-space: nowrap; }
.passed, .failed { padding: .5rem .8rem; border-left: 4px solid; }
.passed { background: #eaf6ec; border-color: #2b8a3e; }
.failed { background: #fdecec; border-color: #c92a2a; }
</style>
"""


def figure(caption: str, draw: Callable[[Any], Any]) -> str:
    """Return a captioned PNG image of what ``draw`` plots on the Matplotlib axes it is given."""
    # A bare Figure needs no display, and leaves pyplot's state alone.
    picture = require_matplotlib("matplotlib.figure").Figure(_FIGURE_INCHES, layout="constrained")
    draw(picture.subplots())
    png = io.BytesIO()
    picture.savefig(png, format="png", dpi=_FIGURE_DPI, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    image = f'<img src="{source}" alt="{escaped(caption)}">'
    return f"<figure>{image}<figcaption>{escaped(caption)}</figcaption></figure>"


def escaped(value: Any) -> str:
    """Return any value as HTML text, cut if it is long. All text from a store passes here."""
    text = str(value)
    return html.escape(text if len(text) <= _MAX_TEXT_LENGTH else f"{text[:_MAX_TEXT_LENGTH]} …")


def aside(text: str) -> str:
    """Return a remark in small grey type."""
    return f'<p class="aside">{escaped(text)}</p>'


def key_value_table(entries: Mapping[str, Any]) -> str:
    rows = (f"<tr><th>{escaped(k)}</th><td>{escaped(v)}</td></tr>" for k, v in entries.items())
    return f"<table>{''.join(rows)}</table>"


def table(header: list[str], rows: Iterable[list[Any]]) -> str:
    lines = ["".join(f"<th>{escaped(cell)}</th>" for cell in header)]
    lines += ["".join(f"<td>{escaped(cell)}</td>" for cell in row) for row in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="wide"><table>{body}</table></div>'
