"""Let the tests start without the peer solvers and array-api-strict.

Each that is missing is replaced by a module that can be imported, and skips the test that uses it.
"""

import sys
import types
from importlib.machinery import ModuleSpec
from importlib.util import find_spec

import pytest

OPTIONAL = ("array_api_strict", "clarabel", "highspy", "piqp")
ABSENT = [name for name in OPTIONAL if find_spec(name) is None]


class _Absent(types.ModuleType):
    def __getattr__(self, name):
        # Libraries that search all modules ask for such names, or for an array type.
        if name.startswith("_"):
            raise AttributeError(name)
        pytest.skip(f"{self.__name__} is not installed", allow_module_level=True)


def install_placeholders():
    for name in ABSENT:
        sys.modules[name] = _Absent(name)
        sys.modules[name].__spec__ = ModuleSpec(name, None)
