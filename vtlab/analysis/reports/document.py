"""A self-contained HTML page, built block by block. Jinja escapes every piece of text."""

from __future__ import annotations

import base64
import io
import itertools
import math
import os
import re
import shlex
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from vtlab.analysis.reports.references import REFERENCES
from vtlab.analysis.reports.terms import terms_in
from vtlab.data.errors import choose
from vtlab.data.files import write_atomically
from vtlab.data.images.image import image_from_array
from vtlab.data.images.write import png_bytes
from vtlab.version import __version__

REPORT_NAME = "report.html"
FIGURE_FORMATS = ("svg", "pdf", "png")
_SOURCES = {
    "simulated": "Source: simulated. These results come, at least in part, from a simulated observer and not a person.",
    "self-measured": "Source: self-measured. Observers measured their own screens and distances, and no screen was "
    "calibrated. Use these results for comparisons only, because they are not the thresholds of any one monitor.",
    "predicted": "Source: predicted. At least some of these thresholds come from a model.",
    "unstated": "Source: unstated. Some of these thresholds come from a table that does not say how it was made.",
    "measured": "Source: measured with observers at a screen.",
}


def source_banner(source: str) -> str:
    return _SOURCES[source]


def quoted_for_windows(word: str) -> str:
    """Both cmd and PowerShell take double quotes. Within them PowerShell would still run a $(...)."""
    if re.fullmatch(r"[\w./:=-]+", word):
        return word
    return '"' + re.sub("[$`“”„]", r"`\g<0>", word).replace('"', '""') + '"'


def command_line(*words: object) -> str:
    texts = ["./" * str(w).startswith("-") + w.as_posix() if isinstance(w, Path) else str(w) for w in words]
    return " ".join(map(quoted_for_windows if os.name == "nt" else shlex.quote, texts))


def cell_text(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        if math.isinf(value):
            return "∞" if value > 0 else "−∞"
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    return str(value)


def figure_bytes(figure: Figure, suffix: str, dpi: float = 130) -> bytes:
    content = io.BytesIO()
    # Text stays text, for a journal's editor, and the same figure gives the same bytes.
    settings: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "vtlab"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script; the browser has the font
        figure.savefig(content, format=suffix, dpi=dpi, metadata={"Date": None} if suffix == "svg" else None)
    return content.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    write_atomically(path, figure_bytes(figure, choose(path.suffix[1:], FIGURE_FORMATS, "figure format")))


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


class Report:
    def __init__(self, title: str, banner: str) -> None:
        self.title, self.banner = title, banner
        self._blocks: list[dict[str, Any]] = []
        self._figures: dict[str, Figure] = {}

    def heading(self, text: str) -> None:
        self._blocks.append({"kind": "heading", "text": text})

    def text(self, text: str) -> None:
        self._blocks.append({"kind": "text", "text": text})

    def finding(self, text: str) -> None:
        self._blocks.append({"kind": "finding", "text": text})

    def quote(self, text: str) -> None:
        self._blocks.append({"kind": "quote", "text": text})

    def items(self, lines: Iterable[str], alarming: bool = False) -> None:
        if lines := list(lines):
            self._blocks.append({"kind": "items", "lines": lines, "alarming": alarming})

    def cautions(self, flags: Sequence[str], notes: Sequence[str]) -> None:
        if flags or notes:
            self.heading("Flags and notes")
            self.items(flags, alarming=True)
            self.items(notes)

    def references(self) -> None:
        """List the works that the text since the last heading cites."""
        section = itertools.takewhile(lambda block: block["kind"] != "heading", reversed(self._blocks))
        text = " ".join(block.get("text", "") for block in section)
        self.items(reference for citation, reference in REFERENCES.items() if citation in text)

    def commands(self, lines: Iterable[str]) -> None:
        self._blocks.append({"kind": "commands", "lines": list(lines)})

    def table(self, frame: pd.DataFrame, is_folded: bool = False) -> None:
        """A folded one opens at a click."""
        numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
        header = [str(name).replace("_", " ") for name in frame.columns]
        rows = [[cell_text(value) for value in row] for row in frame.itertuples(index=False)]
        self._blocks.append(
            {"kind": "table", "header": header, "numeric": numeric, "rows": rows, "is_folded": is_folded}
        )

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        self._figures[name] = figure
        self._blocks.append(
            {"kind": "figure", "url": _data_url("image/svg+xml", figure_bytes(figure, "svg")), "text": caption}
        )

    def crops(self, images: Mapping[str, np.ndarray], caption: str) -> None:
        """Pictures at one image pixel to a CSS pixel, never smoothed."""
        shown = [
            (label, _data_url("image/png", png_bytes(image_from_array(pixels)))) for label, pixels in images.items()
        ]
        self._blocks.append({"kind": "crops", "images": shown, "text": caption})

    def _wording(self) -> str:
        """What the page says in sentences, in the headings of tables' rows and columns, and on the axes of figures."""
        parts = [self.title]
        for block in self._blocks:
            if block["kind"] != "commands":
                parts += [block.get("text", ""), *block.get("lines", ()), *block.get("header", ())]
                parts += [row[0] for row in block.get("rows", ())]
        for figure in self._figures.values():
            parts += [label for ax in figure.axes for label in (ax.get_xlabel(), ax.get_ylabel())]
        return "\n".join(parts)

    def _with_terms(self) -> list[dict[str, Any]]:
        """The blocks, with the page's terms explained right after the findings that open it."""
        opening = list(itertools.takewhile(lambda block: block["kind"] == "finding", self._blocks))
        terms = terms_in(self._wording())
        explained = [{"kind": "terms", "terms": terms}] if terms else []
        return [*opening, *explained, *self._blocks[len(opening) :]]

    def save(self, folder: Path, figures: str | None = None) -> None:
        figures = figures and choose(figures, FIGURE_FORMATS, "figure format")
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
        )
        page = environment.get_template("page.html").render(report=self, blocks=self._with_terms(), version=__version__)
        write_atomically(folder / REPORT_NAME, page)
        for (name, figure), suffix in itertools.product(self._figures.items(), FIGURE_FORMATS):
            path = folder / "figures" / f"{name}.{suffix}"
            if suffix == figures or path.exists():  # a copy from an earlier analysis would contradict the report
                save_figure(figure, path)
