"""What a user can ask of a run. The commands, `Workspace` and plan files take their options here.

`--help` loads this module, so it imports nothing heavy.
"""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar, get_args

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.parameters import as_json

T = TypeVar("T")
Kind = Literal["tree", "rule", "model", "lattice"]
Approach = Literal["tree", "members", "rule", "shares", "volume", "model", "lattice"]
"""A `Kind`, but that a tree on its members, a rule that watches cash and the volume hedge stand
apart."""
Command = Literal["solve", "sweep", "backtest"]
Measure = Literal["neutral", "avar", "rho2", "rho4", "rho6", "regret", "utility", "polyhedral"]
Period = Literal["step", "day", "week", "month"]
Corners = Sequence[Sequence[float]]

_KINDS = {"tree": "a --portfolio on a --tree", "rule": "a rule on --scenarios"}
_KINDS |= {"model": "a --model on a --tree", "lattice": "a --model on --scenarios"}
_KINDS |= {"members": "a tree on its --members"}
_PORTFOLIO: tuple[Kind, ...] = ("tree", "rule")
_EVERY: tuple[Command, ...] = ("solve", "sweep", "backtest")
_RISK_KEYS = {"measure": "risk", "every": "risk_every", "form": "risk_form", "limit": "risk_limit"}
_RISK_KEYS |= {name: name for name in ("tail", "weight", "target", "utility")}
"""The field behind each key of a stored `RiskSpec`."""
_RISKS = (
    "neutral, avar (CVaR), rho2, rho4, rho6, regret or utility [default: avar; for an own model or "
    "SMPS, neutral]."
)
_WEIGHT = "The weight of risk against expected wealth, 0 to 1."
_WEIGHTS = (0.0, 0.1, 0.25, 0.5, 0.9, 1.0)
_RISK_EVERY = "When wealth is measured [default: week; without times, step]."
_DELIVERY = "Count only the business of these periods, as in 2027 or 2027-Q2..2028."
_SET = "A keyword argument for the model's build, read as TOML or else as text. May be repeated."
_STATES = "The most states at each step of a --model's lattice."
_PROXY = "Let a rule trade other products against what is unlisted, or a corridor keeps open."
_MIN_CASH = "A floor for the lowest cash on the way, as a mean of the worst tail."
_MEMBERS = "Let the tree's clusters decide, and all its scenarios pay."
_VOLUME_HEDGE = "Order the expected volumes, in place of a rule."
OPTIMISING = ("risk_limit", "min_cash", "watch_cash", "proxy")
"""The options that the volume hedge has no use for."""
_WATCH_CASH = "Reset a rule weekly, by what its hedge has cost so far. --min-cash implies it."


class Option(NamedTuple):
    """The `scope` says what is planned, and the `risk` what is sought. A sweep takes a list of a
    `swept` option, by default this one. Runs that differ in one of the `terms` are not ranked
    together. Without `kinds`, every kind of run takes it. `options` fills in the last three."""

    part: Literal["risk", "scope", "solver"]
    metavar: str | None
    help: str
    commands: tuple[Command, ...] = ("solve", "sweep")
    kinds: tuple[Approach, ...] = ()
    swept: tuple[Any, ...] | None = None
    terms: bool = False
    name: str = ""
    type: Any = None
    default: Any = None

    @property
    def flag(self) -> str:
        return flag(self.name)


@dataclass(frozen=True)
class RunSpec:
    """In a union, the first type is that of the command line.

    A stored run's spec is complete: `risk` is named, `utility` has its corners, `risk_form` is the
    content of the `risk_file`, `set` is a dict, and `delivery` reads `2027-01..2027-12`.
    """

    risk: Annotated[Measure | None, Option("risk", "NAME", _RISKS, _EVERY, swept=())] = None
    tail: Annotated[
        float, Option("risk", "ALPHA", "0.05 means the worst 5 %.", _EVERY, swept=(), terms=True)
    ] = 0.05
    weight: Annotated[float, Option("risk", "GAMMA", _WEIGHT, _EVERY, swept=_WEIGHTS)] = 0.9
    risk_every: Annotated[Period | None, Option("risk", None, _RISK_EVERY, _EVERY)] = None
    target: Annotated[
        float | None, Option("risk", "EUR", "The target wealth of regret.", _EVERY)
    ] = None
    utility: Annotated[
        str | Corners | None,
        Option("risk", "CORNERS", "The utility function, as wealth:utility,...", _EVERY),
    ] = None
    risk_file: Annotated[
        Path | str | PathLike[str] | None,
        Option("risk", "FILE", "A TOML file with a risk functional in general form.", _EVERY),
    ] = None
    risk_limit: Annotated[
        float | None,
        Option("risk", "EUR", "Seek the most expected wealth with at most this risk.", ("solve",)),
    ] = None
    min_cash: Annotated[
        float | None, Option("risk", "EUR", _MIN_CASH, _EVERY, _PORTFOLIO, swept=())
    ] = None
    members: Annotated[bool, Option("scope", None, _MEMBERS, kinds=("tree",))] = False
    watch_cash: Annotated[bool, Option("scope", None, _WATCH_CASH, _EVERY, ("rule",))] = False
    volume_hedge: Annotated[bool, Option("scope", None, _VOLUME_HEDGE, ("solve",), ("rule",))] = (
        False
    )
    from_book: Annotated[
        bool, Option("scope", None, "Start from the hedge book's positions.", kinds=_PORTFOLIO)
    ] = False
    book: Annotated[
        str | None, Option("scope", "NAME", "Start from this named book's.", kinds=_PORTFOLIO)
    ] = None
    delivery: Annotated[
        str | None, Option("scope", "FIRST[..LAST]", _DELIVERY, kinds=_PORTFOLIO, terms=True)
    ] = None
    proxy: Annotated[bool, Option("scope", None, _PROXY, kinds=("rule", "members"))] = False
    set: Annotated[
        list[str] | Mapping[str, Any] | Sequence[str | Mapping[str, Any]] | str | None,
        Option("scope", "NAME=VALUE", _SET, kinds=("model", "lattice")),
    ] = None
    states: Annotated[int, Option("scope", "N", _STATES, kinds=("lattice",))] = 10
    solver: Annotated[
        str, Option("solver", "NAME", "highs, or another solver that Pyomo knows.")
    ] = "highs"
    time_limit: Annotated[
        float | None,
        Option(
            "solver", "SECONDS", "Stop after so long. An integer model or a lattice keeps its best."
        ),
    ] = None
    gap: Annotated[
        float | None,
        Option("solver", "X", "Stop once the plan is proven this near the optimum; 0.01 is 1 %."),
    ] = None
    note: Annotated[str | None, Option("solver", None, "A remark to store with it.", _EVERY)] = None
    risk_form: Mapping[str, Any] | None = None

    def check(self, kinds: Collection[Kind]) -> None:
        """Refuse options that contradict each other, or that none of these `kinds` takes."""
        if self.risk_limit is not None and self.risk == "neutral":
            raise InputError("--risk-limit bounds a risk functional: name one with --risk")
        for option in self._given() if self.volume_hedge else ():
            if option.name in OPTIMISING:
                raise InputError(
                    f"the volume hedge is not optimised, and takes no {option.flag}: drop one"
                )
        if self.min_cash is not None and set(kinds) <= {"model", "lattice"}:
            raise InputError(
                "a --model takes no --min-cash. To keep its lowest wealth above that, solve it on "
                f"a --tree with --risk rho6 --risk-limit {0 - self.min_cash:.15g}"
            )
        asked = {*kinds, *map(self.approach, kinds)}
        for option in self._given():
            if option.kinds and not asked & set(option.kinds):
                takers = " or ".join(_KINDS[kind] for kind in option.kinds)
                raise InputError(f"{option.flag} belongs to {takers}")

    def _given(self) -> list[Option]:
        return [option for option in options() if getattr(self, option.name) != option.default]

    def for_kind(self, kind: Kind) -> Self:
        """Without the options that only other kinds of run take."""
        own = {kind, self.approach(kind)}
        spec = replace(
            self, **{o.name: o.default for o in options() if o.kinds and not own & set(o.kinds)}
        )
        return replace(spec, watch_cash="shares" in own)

    def approach(self, kind: Kind) -> Approach:
        if kind == "rule" and self.volume_hedge:
            return "volume"
        if kind == "rule" and (self.watch_cash or self.min_cash is not None):
            return "shares"
        return "members" if kind == "tree" and self.members else kind

    @property
    def months(self) -> tuple[str, str] | None:
        """The first and the last of the delivery."""
        first, _, last = (self.delivery or "").partition("..")
        return (first, last) if first else None

    @property
    def parameters(self) -> Mapping[str, Any]:
        return self.set if isinstance(self.set, Mapping) else {}

    @property
    def scope(self) -> str:
        """The same where runs on the same inputs build the same program, whatever they seek."""
        return repr(self._values(lambda option: option.part == "scope"))

    @property
    def terms(self) -> dict[str, Any]:
        """What runs must share to be ranked together."""
        return self._values(lambda option: option.terms)

    @property
    def problem(self) -> str:
        """The same where runs on the same inputs lie on one frontier."""
        stated = self._values(lambda option: option.part != "solver")
        return repr(stated | {"weight": None, "risk_file": self.risk_form})

    def _values(self, wanted: Callable[[Option], bool]) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in options() if wanted(each)}

    @property
    def risk_options(self) -> dict[str, Any]:
        """The keys of a `RiskSpec`."""
        floor = {} if self.min_cash is None else {"min_cash": self.min_cash}
        return {key: getattr(self, name) for key, name in _RISK_KEYS.items()} | floor

    def with_risk(self, stated: Mapping[str, Any]) -> Self:
        risk = {name: stated[key] for key, name in _RISK_KEYS.items()}
        return replace(self, **risk, min_cash=stated.get("min_cash"))

    def recorded(self, kind: Kind) -> dict[str, Any]:
        """The options as a run stores and hashes them. One at its default is left out, so that a
        new option changes no old hash. The time limit and the note are kept apart."""
        apart = {*_RISK_KEYS.values(), "min_cash", "risk_file", "from_book", "time_limit", "note"}
        stated = {o.name: getattr(self, o.name) for o in self._given() if o.name not in apart}
        stated |= {"delivery": list(self.months)} if self.months else {}
        stated |= {"set": as_json(self.parameters)} if self.set else {}
        stated |= {"proxy": self.proxy} if kind == "rule" else {}
        return {"risk": self.risk_options, "solver": self.solver} | stated

    @classmethod
    def from_record(cls, stored: Mapping[str, Any], kind: Kind, **apart: Any) -> Self:
        # Rules from before `proxy` hedged all that they could.
        stated = {"proxy": kind == "rule", **stored, **apart}
        stated["delivery"] = "..".join(stored.get("delivery", ())) or None
        return cls(**stated).with_risk(stored["risk"])


@cache
def options(command: Command | None = None) -> list[Option]:
    """All of `RunSpec`'s options, or those that a command takes."""
    declared = [(each, get_args(each.type)) for each in fields(RunSpec) if each.name != "risk_form"]
    found = [o._replace(name=f.name, type=kind, default=f.default) for f, (kind, o) in declared]
    return [option for option in found if command in (None, *option.commands)]


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def taking(command: Command, declare: Callable[[Option], tuple[Any, Any]]) -> Callable[[T], T]:
    """Spell out a function's `**options` in its signature. `declare` gives an option's annotation
    and default."""

    def spell_out(function: Any) -> Any:
        signature = inspect.signature(function)
        *parameters, rest = signature.parameters.values()
        for each in options(command):
            annotation, default = declare(each)
            parameters.append(
                inspect.Parameter(
                    each.name, rest.KEYWORD_ONLY, default=default, annotation=annotation
                )
            )
        function.__signature__ = signature.replace(parameters=parameters)
        return function

    return spell_out
