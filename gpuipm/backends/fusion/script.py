"""Write a Python function line by line.

A loop over a formula's operands and passes would take longer than the kernels of a small model.
"""

from collections.abc import Callable
from typing import Any


class Script:
    """Its lines hold only names from our own code, never a user's text."""

    def __init__(self, name: str, parameters: str) -> None:
        self._name, self._lines = name, [f"def run({parameters}):"]
        self._constants: dict[str, Any] = {}

    def add(self, line: str) -> None:
        self._lines.append(f"    {line}")

    def constant(self, value: object) -> str:
        """A name by which the lines can refer to it."""
        name = f"constant{id(value):x}"
        self._constants[name] = value
        return name

    def function(self) -> Callable[..., Any]:
        names = dict(self._constants)
        exec(compile("\n".join(self._lines), f"<fused {self._name}>", "exec"), names)
        return names["run"]  # type: ignore[no-any-return]
