"""When the CPU's kernels are compiled: once doing without them costs as much as compiling would.

That is the rule for renting skis or buying them, and takes about twice the best time at most.
"""

import math
import os
import re
import threading
from importlib import import_module
from pathlib import Path

from gpuipm.backends.compiling import announce, compiling, progress
from gpuipm.backends.numpy import kernel_cache

# About what it takes to import Numba and load kernels from the cache. A process that spends no
# longer without them has lost nothing.
LOADING_SECONDS = 0.7
# What processes lose beyond that is added up, for a script that is run again and again. They are
# allowed this many times as much as one, so that a quick solve is seldom the one that waits.
SHARED_PATIENCE = 4
KERNEL_MARK = re.compile(rb"^@(?:kernel|routine)", re.MULTILINE)
NOWHERE = f"no cache folder can be written to; set {kernel_cache.FOLDER_VARIABLE} to one that can"

# Numba's switch for debugging and coverage. Nothing is then compiled or loaded.
IS_DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")


class KernelSet:
    """The kernels in a folder of the package, which its module ``rehearsal`` calls one by one.

    ``seconds`` is what compiling them takes on one core of a recent desktop.
    """

    def __init__(self, name: str, folder: str, seconds: float) -> None:
        self.name, self.folder, self.seconds = name, folder, math.inf if IS_DISABLED else seconds
        self.spent = 0.0  # by this process, in the code that stands in for the kernels
        self._marker = f"{name}.built"
        self._is_built = self._is_overdue = False
        self._lock = threading.Lock()

    @property
    def cache_folder(self) -> Path | None:
        return kernel_cache.find(self._marker)

    @property
    def is_built(self) -> bool:
        """By this process or by any other."""
        self._is_built = self._is_built or (not IS_DISABLED and self.cache_folder is not None)
        return self._is_built

    @property
    def size(self) -> int:
        return len(KERNEL_MARK.findall(b"\n".join(kernel_cache.sources(self.folder))))

    def spend(self, seconds: float) -> None:
        """Count time that went by without the kernels."""
        before, self.spent = self.spent, self.spent + seconds
        loads = int(self.spent / LOADING_SECONDS) - max(int(before / LOADING_SECONDS), 1)
        if loads > 0:
            lost = LOADING_SECONDS * kernel_cache.add_to_tally(f"{self.name}.lost", loads)
            self._is_overdue = lost > SHARED_PATIENCE * self.seconds

    def is_used_for(self, seconds: float = 0.0) -> bool:
        """For work that would take so long without the kernels. They are built if that pays."""
        if self.is_built:
            return True
        if self._is_overdue or self.spent + seconds > self.seconds:
            self.build()
        return self._is_built

    def build(self) -> None:
        """With a notice, and off the clock. Whoever comes second waits for the first."""
        with compiling(None), self._lock, kernel_cache.locked(f"{self.name}.lock"):
            if not self.is_built:
                announce(self._notice())
                with progress(self.size):
                    self._rehearse()

    def complete(self) -> None:
        """Without a notice. Also replaces what is missing or damaged in a set that was built."""
        with compiling(None), self._lock, kernel_cache.locked(f"{self.name}.lock"):
            self._rehearse()

    def _rehearse(self) -> None:
        # By name, since it imports the modules that ask this one whether to compile.
        import_module(f"gpuipm.{self.folder.replace('/', '.')}.rehearsal").rehearse()
        self._is_built = True
        if self.cache_folder is None:
            kernel_cache.save(self._marker, b"")
            kernel_cache.remove_outdated()

    def _notice(self) -> str:
        is_kept = kernel_cache.writable_folder() is not None
        return (
            f"compiling the {self.name} kernels, which takes {self.seconds:.0f} to "
            f"{3 * self.seconds:.0f} s; "
        ) + ("this is done once, and `gpuipm compile` does it ahead" if is_kept else NOWHERE)


INTERIOR = KernelSet("interior-point", "backends/numpy", seconds=10.0)
VERTEX = KernelSet("vertex", "vertex", seconds=8.0)
