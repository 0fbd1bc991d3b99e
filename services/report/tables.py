"""Fitting every table of a page to a phone, so that no template has to think of it.

A table of many columns gets the class `labelled`, and each cell its heading: a narrow screen then
shows each row as a block. Whatever is still too wide scrolls within a frame that shows it.
Only our own markup is matched, since users' text is escaped by now.
"""

import re

from markupsafe import Markup, escape

MOST_COLUMNS = 4
"""So many fit a phone side by side."""
_OWN_LAYOUT = {"orders", "result", "stacks"}

_TABLE = re.compile(
    r'(<div class="scroll"[^>]*>\s*)?<table(?: class="([^"]*)")?(.*?</table>)', re.DOTALL
)
_ROW = re.compile(r"<tr\b.*?</tr>", re.DOTALL)
_CELL = re.compile(r"<(t[hd])\b([^>]*)>(.*?)</\1>", re.DOTALL)


def fitted(html: str) -> Markup:
    return Markup(_TABLE.sub(_table, html))


def _table(found: re.Match[str]) -> str:
    frame, classes, rest = found[1], (found[2] or "").split(), found[3]
    head, end, body = rest.partition("</thead>")
    *groups, headings = [_headings(row) for row in _ROW.findall(head)] if end else [[]]
    if len(headings) > MOST_COLUMNS and not _OWN_LAYOUT.intersection(classes):
        classes.append("labelled")
        body = _ROW.sub(lambda row: _labelled(row[0], headings, groups[-1] if groups else []), body)
    table = f'<table class="{" ".join(classes)}"{head}{end}{body}'
    return frame + table if frame else f'<div class="scroll">{table}</div>'


def _span(attributes: str) -> int:
    return int(found[1]) if (found := re.search(r'colspan="(\d+)"', attributes)) else 1


def _headings(row: str) -> list[str]:
    """By column. One that spans several stands at the first."""
    found = []
    for _, attributes, content in _CELL.findall(row):
        words = Markup(content.replace("<small>", ", ").replace("<br>", " ")).striptags()
        found += [words.replace(" ,", ","), *[""] * (_span(attributes) - 1)]
    return found


def _labelled(row: str, headings: list[str], groups: list[str]) -> str:
    column = 0

    def cell(found: re.Match[str]) -> str:
        nonlocal column
        tag, attributes, content = found.groups()
        speaks_for_itself = _span(attributes) > 1 or (tag == "th" and not content.isdigit())
        for name, texts in (("label", [] if speaks_for_itself else headings), ("group", groups)):
            if column < len(texts) and texts[column]:
                attributes += f' data-{name}="{escape(texts[column])}"'
        column += _span(found[2])
        return f"<{tag}{attributes}>{content}</{tag}>"

    return _CELL.sub(cell, row)
