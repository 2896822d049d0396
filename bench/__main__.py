"""``python -m bench SUITE [--data FOLDER]``"""

import argparse
import os
import platform
from pathlib import Path

from bench import (
    applications,
    batches,
    comparison,
    conflicts,
    generated,
    layers,
    paper,
    paths,
    public,
    reading,
    resolving,
    resources,
    vertex,
)
from bench.solvers import PEERS, SOLVERS, version_of
from gpuipm.cli.compile import compile_all

# The suites that are compared with the peers, and the shift of their mean in seconds.
SHIFTS = {"netlib": 0.01, "assorted": 0.01, "large": 1.0, "dense": 0.0, "applications": 0.0}
MODELS = {"dense": generated.DENSE, "applications": applications.MODELS}
PUBLIC = ("netlib", "assorted", "large")
# These take a folder of models, and those nothing.
WITH_DATA = {
    "starts": lambda data: paper.compare_starts(
        public.cases(data, "netlib") + public.cases(data, "assorted")
    ),
    "conflicts": conflicts.run,
    "factor": resources.factorization_rates,
    "memory": resources.peak_memory,
    "reading": reading.run,
    "reading-growth": reading.run_scaling,
}
GENERATED = {
    "batch": batches.run,
    "growth": resources.growth,
    "layers": layers.run,
    "paths": paths.run,
}
PACKAGES = ("gpuipm", "numpy", "scipy", "numba", "highspy", "clarabel", "piqp")


def main() -> None:
    parser = _parser()
    arguments = parser.parse_args()
    suite, data = arguments.suite, arguments.data
    if data is None and suite not in (*GENERATED, *MODELS, "paper"):
        parser.error(
            f"the suite {suite} needs --data FOLDER; docs/benchmarks.md says what it holds"
        )
    print(*(f"{name} {version_of(name) or 'not installed'}" for name in PACKAGES), sep=", ")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
    compile_all()
    try:
        if suite in SHIFTS:
            _compare(arguments)
        elif suite == "vertex":
            shifts = {name: SHIFTS[name] for name in arguments.sets}
            vertex.run(data, shifts, arguments.time_limit, arguments.only)
        elif suite == "resolve":
            resolving.run(data, arguments.time_limit, arguments.only)
        elif suite in GENERATED:
            GENERATED[suite]()
        elif suite in WITH_DATA:
            WITH_DATA[suite](data)
        else:
            paper.run(data)
    except (FileNotFoundError, ModuleNotFoundError) as error:
        parser.error(str(error))


def _compare(arguments: argparse.Namespace) -> None:
    if arguments.suite in MODELS:
        cases = [public.Case(name, make) for name, make in MODELS[arguments.suite].items()]
    else:
        cases = public.cases(arguments.data, arguments.suite)
    if arguments.only:
        cases = [case for case in cases if case.name.split()[0] in arguments.only]
        if not cases:
            raise FileNotFoundError(f"the suite has no model named {', '.join(arguments.only)}")
    table, memory = comparison.measure(cases, ["gpuipm", *arguments.beside], arguments.time_limit)
    comparison.summarise(table, arguments.time_limit, SHIFTS[arguments.suite])
    if arguments.suite in ("large", "dense"):
        comparison.summarise_memory(memory)
    if arguments.csv:
        comparison.save(table, arguments.csv)
    if arguments.profile:
        comparison.plot_profile(table, arguments.suite, arguments.profile)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench", description="Benchmarks of gpuipm.")
    others = [name for name in SOLVERS if name != "gpuipm"]
    suites = [*SHIFTS, "paper", "vertex", "resolve", *WITH_DATA, *GENERATED]
    parser.add_argument("suite", choices=suites)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the public models")
    installed = [name for name, package in PEERS.items() if version_of(package)]
    parser.add_argument(
        "--beside", nargs="*", choices=others, default=installed, help="default: installed peers"
    )
    parser.add_argument(
        "--sets", nargs="+", choices=PUBLIC, default=PUBLIC, help="for vertex; default: all"
    )
    parser.add_argument("--only", nargs="+", metavar="MODEL", help="default: the whole suite")
    parser.add_argument("--time-limit", type=float, default=60.0, help="what a miss counts as")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="save the times")
    parser.add_argument("--profile", type=Path, metavar="FILE", help="draw the performance profile")
    return parser


if __name__ == "__main__":
    main()
