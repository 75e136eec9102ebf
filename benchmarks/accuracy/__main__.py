"""``python -m benchmarks.accuracy [--quick] [--out DIR]``."""

import argparse
from pathlib import Path

from benchmarks.accuracy import run

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.accuracy", description="Write accuracy.md and its plots."
    )
    parser.add_argument("--quick", action="store_true", help="fewer seeds and smaller counts")
    parser.add_argument("--out", type=Path, default=Path("docs"), metavar="DIR", help="[docs]")
    arguments = parser.parse_args()
    run(arguments.out, arguments.quick)
    print(f"wrote {arguments.out / 'accuracy.md'}")
