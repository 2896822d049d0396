"""``python -m bench.gpu``. It imports no other package until the wheels are installed."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PARTS = ("checks", "tests", "benchmark")


def main() -> int:
    parser, began = _parser(), time.monotonic()
    arguments = parser.parse_args()
    if not (named := re.fullmatch(r"cupy(?::([0-9]+))?", arguments.backend)):
        parser.error(f"--backend must be cupy or cupy:N, not {arguments.backend!r}")
    if not (arguments.minutes > 0 and arguments.scale > 0):
        parser.error("--minutes and --scale must be positive")
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"--data must be a folder, which {arguments.data} is not")
    if named[1]:
        _show_only_device(int(named[1]))
    with tempfile.TemporaryDirectory() as site:
        if arguments.wheels and not _install(arguments.wheels, site):
            parser.error(f"the wheels in {arguments.wheels} could not be installed")
        _add_to_path(str(Path(__file__).parents[2]), site)
        try:
            from bench.gpu import schedule
        except ModuleNotFoundError as error:
            parser.error(f"{error}; bring its wheel in a folder, and name that with --wheels")
        return schedule.run(arguments, began)


def _show_only_device(number: int) -> None:
    """So that it is device 0 in every part. If there is none, CUDA will see no device."""
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    chosen = [str(number)] if listed is None else listed.split(",")[number : number + 1]
    os.environ["CUDA_VISIBLE_DEVICES"] = "".join(chosen)


def _install(wheels: Path, site: str) -> bool:
    options = ["--quiet", "--no-index", "--no-deps", "--no-compile", "--target", site]
    command = [sys.executable, "-m", "pip", "install", *options, *map(str, wheels.glob("*.whl"))]
    return subprocess.run(command).returncode == 0


def _add_to_path(*folders: str) -> None:
    """Of this process and of those that it starts."""
    sys.path[:0] = folders
    inherited = filter(None, [os.environ.get("PYTHONPATH")])
    os.environ["PYTHONPATH"] = os.pathsep.join([*folders, *inherited])


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m bench.gpu",
        description="Check, test and time a GPU. It needs no network and no installed gpuipm.",
        epilog="The exit code is 1 if anything failed, and else 3 if the time ran out.",
    )
    add = parser.add_argument
    add("--minutes", type=float, default=8.0, help="for everything; default: 8")
    add("--only", nargs="+", choices=PARTS, default=PARTS, help="default: all parts")
    output = "the report; the tests' log goes beside it; default: gpu-results.md"
    add("--output", type=Path, default=Path("gpu-results.md"), metavar="FILE", help=output)
    data = "the public models, or some of them; default: $GPUIPM_LP_DATA"
    add(
        "--data",
        type=Path,
        default=os.getenv("GPUIPM_LP_DATA") or None,
        metavar="FOLDER",
        help=data,
    )
    add("--wheels", type=Path, metavar="FOLDER", help="packages to install for this run only")
    add("--backend", default="cupy", help="cupy or cupy:N")
    add("--scale", type=float, default=1.0, help="multiplies the generated models' sizes")
    add("--stand-ins", action="store_true", help="rehearse without a GPU; the times mean nothing")
    return parser


if __name__ == "__main__":
    sys.exit(main())
