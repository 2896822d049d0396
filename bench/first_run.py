"""``python -m bench.first_run --data FOLDER``: what a new user waits for, with an empty cache.

It installs the last commit of this clone in a new environment, from a wheel and from a git URL.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path
from statistics import geometric_mean

ROOT = Path(__file__).parents[1]
# The first release; and the last commit that compiled its kernels as Numba does by default.
RELEASE, BEFORE = "1c8eb65", "eb3e72d"
# A model counts if it takes less than the first when warm. The others are the targets when cold.
WARM_SECONDS, MODEL_SECONDS, BATCH_SECONDS = 1.0, 5.0, 3.0
# Both installations hold the same files, so the second repeats only this many, the slowest.
REPEATED = 5
TURNS, COMPILING_TURNS = 3, 2

READING = """
import json, sys, time, warnings, gpuipm
warnings.simplefilter("ignore", gpuipm.FormatWarning)
problems = (gpuipm.read(path, relax=True) for path in sys.argv[1:])
"""
COLD = READING + "assert gpuipm.solve(next(problems)).status == 'optimal'"
WARM = f"""{READING}
def seconds(problem):
    began = time.perf_counter()
    status = gpuipm.solve(problem, time_limit={2 * WARM_SECONDS}).status
    return time.perf_counter() - began if status == "optimal" else float("inf")
print(json.dumps([min(seconds(problem) for _ in range(2)) for problem in problems]))
"""
SPARSE = """
import numpy as np, scipy.sparse as sp, gpuipm
A = sp.eye(300, 900) + sp.eye(300, 900, k=1) + sp.eye(300, 900, k=7)
problem = gpuipm.Problem(np.arange(900), A, row_lower=1)
assert gpuipm.solve(problem, presolve=False).status == "optimal"
"""
VERTEX = SPARSE + "gpuipm.ranging(problem, gpuipm.solve(problem, presolve=False, vertex=True))"
BATCH = """
import numpy as np, gpuipm
rng = np.random.default_rng(0)
result = gpuipm.solve_batch(rng.random((32, 40)), rng.random((32, 20, 40)), row_lower=1)
assert set(result.status) == {"optimal"}
"""


class Environment:
    """A virtual environment, whose processes see nothing of this clone."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        venv.create(folder / "venv", with_pip=True)
        self._python = folder / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python"

    def empty_cache(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.folder))

    def run(self, cache: Path, *arguments: str | Path) -> tuple[float, str]:
        """The seconds from the start of Python to its end, and its output."""
        variables = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": ""}
        command, began = [self._python, *arguments], time.perf_counter()
        done = subprocess.run(
            command, cwd=self.folder, env=variables, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(f"{' '.join(map(str, arguments))}\nfailed:\n{done.stderr}")
        return time.perf_counter() - began, done.stdout

    def cold(self, script: str, *arguments: Path) -> float:
        return self.run(self.empty_cache(), "-c", script, *arguments)[0]

    def warm(self, cache: Path, models: dict[str, Path]) -> dict[str, float]:
        seconds = json.loads(self.run(cache, "-c", WARM, *models.values())[1])
        return dict(zip(models, seconds, strict=True))

    def pip(self, *arguments: str | Path) -> None:
        self.run(self.folder, "-m", "pip", "--quiet", *arguments)

    def install(self, source: str | Path) -> None:
        """Dependencies must come as wheels."""
        self.pip("uninstall", "--yes", "gpuipm")
        self.pip("install", "--only-binary=:all:", source)


def url_of(commit: str) -> str:
    command = ["git", "rev-parse", commit]
    return f"git+{ROOT.as_uri()}@{subprocess.check_output(command, cwd=ROOT, text=True).strip()}"


def netlib(data: Path) -> dict[str, Path]:
    with (data / "index.csv").open() as index:
        rows = [row for row in csv.DictReader(index) if row["set"] == "netlib"]
    return {row["name"]: data.absolute() / row["file"] for row in rows}


def show(what: str, figure: float, most: float | None = None, unit: str = " s") -> None:
    verdict = "" if most is None else f"{'holds' if figure <= most else 'MISSED'}: <= {most:.3g}"
    print(f"  {what:<52}{figure:7.3g}{unit:<3} {verdict}", flush=True)


def compile_ahead(
    place: Environment, first: Environment, models: dict[str, Path]
) -> dict[str, float]:
    """In turns with the first release's first sparse solve. Returns the warm times."""
    solving, compiling = [], []
    for _ in range(COMPILING_TURNS):
        solving.append(first.cold(SPARSE))
        compiling.append(place.run(cache := place.empty_cache(), "-m", "gpuipm", "compile")[0])
    show("gpuipm compile", min(compiling), min(solving))
    files = set(cache.rglob("*"))
    warm = place.warm(cache, models)
    place.run(cache, "-c", VERTEX + BATCH)
    what = f"compiled later by {len(models)} models, a vertex and a batch"
    show(what, len(set(cache.rglob("*")) - files), most=0, unit="")
    return warm


def answer_cold(place: Environment, models: dict[str, Path]) -> list[str]:
    """Returns the names of the slowest models."""
    show("a batch of 32 LPs of 20 x 40", place.cold(BATCH), BATCH_SECONDS)
    cold = {name: place.cold(COLD, path) for name, path in models.items()}
    ranked = sorted(cold, key=cold.__getitem__, reverse=True)
    show(f"the median of {len(cold)} Netlib models", cold[ranked[len(ranked) // 2]])
    for rank, name in enumerate(ranked):
        if rank < REPEATED or cold[name] > MODEL_SECONDS:
            show(name, cold[name], MODEL_SECONDS)
    return ranked[:REPEATED]


def warm_ratio(place: Environment, before: str, models: dict[str, Path]) -> float:
    """The two installations take turns, since the machine's speed drifts."""
    other = Environment(place.folder / "before")
    other.install(url_of(before))
    caches = {each: each.empty_cache() for each in (place, other)}
    place.run(caches[place], "-m", "gpuipm", "compile")
    other.run(caches[other], "-c", SPARSE)
    turns = [[each.warm(cache, models) for each, cache in caches.items()] for _ in range(TURNS)]
    return geometric_mean(
        min(now[name] for now, _ in turns) / min(earlier[name] for _, earlier in turns)
        for name in models
    )


def run(place: Environment, models: dict[str, Path], before: str) -> None:
    print("With an empty cache. All times but the warm ones include imports.")
    print(f"The limit for compiling is the first sparse solve of {RELEASE}.")
    first = Environment(place.folder / "first")
    first.install(url_of(RELEASE))

    print("From a wheel")
    place.pip("wheel", "--no-deps", "--wheel-dir=wheels", url_of("HEAD"))
    place.install(next((place.folder / "wheels").glob("*.whl")))
    warm = compile_ahead(place, first, models)
    quick = {name: path for name, path in models.items() if warm[name] < WARM_SECONDS}
    print(f"  not under {WARM_SECONDS:g} s when warm:", *sorted(models.keys() - quick) or ["none"])
    slowest = {name: quick[name] for name in answer_cold(place, quick)}

    print("From a git URL")
    place.install(url_of("HEAD"))
    compile_ahead(place, first, slowest)
    answer_cold(place, slowest)

    print(f"Warm times over those of {before}")
    show(
        f"the geometric mean of {len(quick)} Netlib models",
        warm_ratio(place, before, quick),
        unit="",
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.first_run", description=__doc__)
    data = os.environ.get("GPUIPM_LP_DATA")
    parser.add_argument("--data", type=Path, default=data, required=not data, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", metavar="MODEL", help="default: all of Netlib")
    parser.add_argument("--before", default=BEFORE, metavar="COMMIT", help="for the warm times")
    arguments = parser.parse_args()
    models = netlib(arguments.data)
    if unknown := set(arguments.only or ()) - set(models):
        parser.error(f"Netlib has no model named {', '.join(sorted(unknown))}")
    models = {name: models[name] for name in arguments.only or models}
    with tempfile.TemporaryDirectory() as folder:
        run(Environment(Path(folder)), models, arguments.before)


if __name__ == "__main__":
    main()
