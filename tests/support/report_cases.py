"""Reading a report back, and a store with every kind of run under hostile names."""

import base64
import json
from contextlib import suppress
from html.parser import HTMLParser
from pathlib import Path

import numpy as np

from hedgetree.services import SolveError
from support.stores import few_paths

MODELS = Path(__file__).resolve().parents[2] / "examples/models"
HOSTILE = "</script><img src=x onerror=alert(1)><a href=//x.invalid>&amp; %{y} {{7*7}}"
COMPONENT = "<a href=#>x</a>&lt;%{y}"


class Page(HTMLParser):
    """A report's visible `text`, its `tags` and its Plotly `figures`."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.figures, self._words, self._inside = set(), [], [], None
        self.feed(html)
        self.text = " ".join(" ".join(self._words).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self._inside = dict(attributes).get("type", tag)

    def handle_endtag(self, tag):
        self._inside = None

    def handle_data(self, data):
        if self._inside == "application/json":
            self.figures.append(json.loads(data))
        elif self._inside not in ("script", "style"):
            self._words.append(data)

    @property
    def first_screen(self):
        return self.text.partition("The runs compared")[0]

    def with_axis(self, title):
        def titles(layout):
            return (layout[axis]["title"]["text"] for axis in ("xaxis", "yaxis"))

        return [f for f in self.figures if any(t.startswith(title) for t in titles(f["layout"]))]


def report_of(workspace, runs, folder):
    path = workspace.report(runs, out=folder / "report.html")["report"]
    return Page(Path(path).read_text(encoding="utf-8"))


def values(figure, name, coordinate="y"):
    """A trace's numbers, in EUR where the axis counts money."""
    [packed] = [trace[coordinate] for trace in figure["data"] if trace["name"] == name]
    title = figure["layout"][f"{coordinate}axis"]["title"]["text"]
    factor = 1e6 if "(M EUR)" in title else 1e3 if "(k EUR)" in title else 1
    return np.frombuffer(base64.b64decode(packed["bdata"]), packed["dtype"]) * float(factor)


def write_flat_tree(path, extra=""):
    """One scenario of two days."""
    times = np.datetime64("2024-03-30T23", "h") + np.arange(48)
    lines = [
        f"{n},{n - 1 if n else ''},{time}:00:00Z,1,{50 + n},{20 + n % 5}{',1' if extra else ''}"
        for n, time in enumerate(times)
    ]
    head = "node,parent,time,probability,spot,load" + (f",{extra}" if extra else "")
    path.write_text("\n".join([head, *lines]) + "\n")
    return path


def add_every_kind(workspace, folder):
    """To the small plan: approvals, a sweep, a backtest and odd runs. Returns all run numbers."""
    workspace.approve(3, reason=HOSTILE)
    workspace.sweep(tree="small", portfolio="small-town", weight=[0, 0.9], evaluate=200, jobs=1)
    history = {role: f"small-{role}" for role in ("spot", "load", "heat")}
    with few_paths():
        workspace.backtest(**history, portfolio="small-town", years=[2024], count=4, jobs=1)
    (folder / "sales.toml").write_text("[sales]\npower_price = 100\n")
    workspace.import_portfolio(HOSTILE, folder / "sales.toml", note=HOSTILE)
    workspace.import_tree(HOSTILE, write_flat_tree(folder / "<b>.csv", COMPONENT))
    workspace.solve(tree=HOSTILE, portfolio=HOSTILE, note=HOSTILE)
    workspace.import_tree("farmer", MODELS / "farmer.csv")
    workspace.solve(tree="farmer", model=MODELS / "farmer.py")
    with suppress(SolveError):
        workspace.solve(tree="small", portfolio="small-town", risk_limit=-1e12)
    workspace.prune(1)
    return [run["id"] for run in workspace.list_runs()]
