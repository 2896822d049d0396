"""The options of a solve, checked."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cache
from numbers import Integral, Real
from typing import Any, Literal, Self

from gpuipm import backends
from gpuipm.model.checks import checked_flag
from gpuipm.result import BatchResult, Iteration, Result

STARTS = ("pom", "algorithm1", "algorithm2", "mehrotra")
PAPER_ALGORITHMS = {"algorithm1": 1, "algorithm2": 2}
PRESETS = ("paper",)
DEFAULT_TOLERANCE = 1e-8
# Hard models take up to about 150 iterations; the rest leaves room for proofs and second tries.
DEFAULT_MAX_ITER = 500


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of `gpuipm.solve`, which says what they mean."""

    backend: str = "auto"
    start: str | Result | BatchResult = "pom"
    tol: float = DEFAULT_TOLERANCE
    max_iter: int = DEFAULT_MAX_ITER
    time_limit: float | None = None
    presolve: bool = True
    polish: bool = False
    vertex: bool | Literal["auto"] = False
    threads: int | None = None
    preset: str | None = None
    verbose: bool = False
    callback: Callable[[Iteration], object] | None = None

    def __post_init__(self) -> None:
        backends.check_name(self.backend)
        _check_choice("preset", self.preset, (None, *PRESETS))
        _check_start(self.start, self.preset)
        _check_number("tol", self.tol, Real, "a positive number", lambda v: 0 < v < math.inf)
        object.__setattr__(self, "tol", float(self.tol))  # kernels take no other kind of number
        _check_count("max_iter", self.max_iter, least=0)
        if self.time_limit is not None:
            _check_number("time_limit", self.time_limit, Real, "seconds from 0", lambda v: v >= 0)
        if self.threads is not None:
            _check_count("threads", self.threads, least=1)
        checked_flag("presolve", self.presolve)
        checked_flag("polish", self.polish)
        _check_vertex(self.vertex)
        checked_flag("verbose", self.verbose)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable or None, not {self.callback!r}")

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """From keyword arguments; an unknown one is named, with the nearest known one."""
        if not given:
            return cls._defaults()
        known = [field.name for field in fields(cls)]
        for name in given:
            if name not in known:
                near = difflib.get_close_matches(name, known, n=1)
                hint = f"did you mean {near[0]!r}?" if near else f"known are {', '.join(known)}"
                raise TypeError(f"unknown option {name!r}; {hint}")
        return cls(**given)

    @classmethod
    @cache
    def _defaults(cls) -> Self:
        return cls()

    def given(self) -> dict[str, Any]:
        """As keyword arguments."""
        return dict(vars(self))

    def changed(self, changes: Mapping[str, Any]) -> Self:
        return self.of(self.given() | dict(changes)) if changes else self

    @property
    def is_paper(self) -> bool:
        return self.preset == "paper"

    @property
    def first_start(self) -> str:
        """The cold start, which also follows a warm one that goes badly."""
        if not isinstance(self.start, str):
            return "pom"
        return "algorithm2" if self.is_paper and self.start == "pom" else self.start


def _check_choice(name: str, value: object, choices: tuple[str | None, ...]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def _check_start(value: object, preset: str | None) -> None:
    if isinstance(value, Result | BatchResult):
        if preset is not None:
            raise ValueError(f"preset={preset!r} cannot start from an earlier result")
    elif not isinstance(value, str) or value not in STARTS:
        given = repr(value) if isinstance(value, str | None) else f"a {type(value).__name__}"
        names = ", ".join(map(repr, STARTS))
        raise ValueError(f"start must be one of {names}, or an earlier Result, not {given}")


def _check_vertex(value: object) -> None:
    if not isinstance(value, str):
        checked_flag("vertex", value)
    elif value != "auto":
        raise ValueError(f"vertex must be True, False or 'auto', not {value!r}")


def _check_number(
    name: str, value: Any, kind: type, wanted: str, is_valid: Callable[[Any], bool]
) -> None:
    if isinstance(value, bool) or not isinstance(value, kind):
        raise TypeError(f"{name} must be {wanted}, not {value!r}")
    if not is_valid(value):
        raise ValueError(f"{name} must be {wanted}, not {value!r}")


def _check_count(name: str, value: object, least: int) -> None:
    _check_number(name, value, Integral, f"a whole number from {least}", lambda v: v >= least)
