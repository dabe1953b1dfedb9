"""The report as one HTML file."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import resources
from pathlib import Path

import jinja2

from lapht.atomic import write_text


@dataclass(frozen=True)
class Table:
    caption: str
    rows: Sequence[Sequence[object]]  # the first is the header
    folded: bool = False


@dataclass(frozen=True)
class PageSection:
    title: str
    text: str
    figures: list[str] = field(default_factory=list)  # the stems of their files
    tables: list[Table] = field(default_factory=list)


def write_page(
    path: Path,
    title: str,
    alerts: Sequence[str],
    sections: Sequence[PageSection],
    card: str,
    citations: Sequence[tuple[str, str]],
) -> None:
    def embedded(stem: str) -> str:
        return base64.b64encode(path.with_name(f"{stem}.png").read_bytes()).decode()

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(resources.files("lapht.report").joinpath("page.html").read_text("utf-8"))
    sections = [replace(own, tables=[table for table in own.tables if len(table.rows) > 1]) for own in sections]
    sections = [section for section in sections if section.figures or section.tables]
    write_text(
        path,
        template.render(
            title=title, alerts=alerts, sections=sections, card=card, citations=citations, embedded=embedded
        ),
    )
