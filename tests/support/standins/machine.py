"""The state that the stand-ins share, and the modules that are made of them."""

import functools
import math
import types
from collections import Counter
from importlib.machinery import ModuleSpec
from typing import NamedTuple


class Call(NamedTuple):
    """The form of a call, to be held against the real library."""

    name: str
    positional: int
    keywords: tuple[str, ...]


class Machine:
    """The devices that are pretended, and a record of what was done with them."""

    def __init__(self):
        # Bytes of the arrays, and of what libraries hold outside CuPy's pool.
        self.allocated = self.outside_pool = 0
        self.reset()

    def reset(self):
        self.devices, self.current, self.driver = 2, 0, 13000
        self.memory, self.cudss_memory, self.pool_limit = 80 * 2**30, math.inf, 0
        self.has_compiler = self.has_cudss = True
        self.spoils_factors = False
        self.linalg_errors = "ignore"
        self.float64_ratio = 2  # the rate of float32 over that of float64
        # The number of elements of each transfer. Any other wait for the device is a read of 1.
        self.reads, self.uploads = [], []
        self.bytes_down = self.bytes_up = 0
        # Kernels, copies and library calls that reach the device, by name.
        self.launches = Counter()
        # The most that was in use, and what the pool holds: it returns nothing until it is told to.
        self.peak = self.pooled = self.allocated
        self.pinned = 0  # the host's memory for staging uploads, which is kept too
        self.plans, self.solvers = [], set()  # the rows of each plan; those that are alive
        self.products_set_up = self.slow_reductions = 0
        self.compiled, self.on_compile = set(), lambda kernel: None
        self.calls = set()

    def note_peak(self):
        self.pooled = max(self.pooled, self.allocated)
        self.peak = max(self.peak, self.allocated + self.outside_pool)


MACHINE = Machine()


def recorded(name, function):
    """The function, noting each call under that name. A method's ``self`` is counted."""

    @functools.wraps(function)
    def call(*arguments, **keywords):
        MACHINE.calls.add(Call(name, len(arguments), tuple(keywords)))
        return function(*arguments, **keywords)

    return call


def modules_of(names):
    """The modules that hold these objects, which are given under their full names."""
    modules = {}

    def module(name):
        if name not in modules:
            modules[name] = types.ModuleType(name)
            modules[name].__path__ = []
            modules[name].__spec__ = ModuleSpec(name, None, is_package=True)  # for find_spec
            parent, _, child = name.rpartition(".")
            if parent:
                setattr(module(parent), child, modules[name])
        return modules[name]

    for name, value in names.items():
        parent, _, child = name.rpartition(".")
        is_function = isinstance(value, types.FunctionType)
        setattr(module(parent), child, recorded(name, value) if is_function else value)
    return modules
