"""Execute every notebook in this folder, and fail if one raises or takes over a minute.

Needs the extra `notebooks`. With --write, the fresh outputs replace the stored ones.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

LIMIT = 60  # seconds for a whole notebook


def execute(path: Path) -> nbformat.NotebookNode:
    """The notebook with fresh outputs, and with nothing that tells one run from another."""
    notebook = nbformat.read(path, as_version=4)
    # With no folders to search, "python3" can only mean this interpreter.
    specs = KernelSpecManager(kernel_dirs=[])
    deadline = time.monotonic() + LIMIT
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(
            notebook,
            km=AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs),
            timeout_func=lambda cell: max(1, round(deadline - time.monotonic())),
            record_timing=False,
            coalesce_streams=True,
        ).execute(cwd=folder, cleanup_kc=True)
    if time.monotonic() > deadline:
        raise TimeoutError(f"it took over {LIMIT} s")
    notebook.metadata.language_info = {"name": "python"}
    return notebook


def main() -> int:
    """Run them all, even after a failure, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="store the outputs in the notebooks")
    write, status = parser.parse_args().write, 0
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        start = time.monotonic()
        try:
            notebook = execute(path)
        except (CellExecutionError, CellTimeoutError, DeadKernelError, TimeoutError) as error:
            print(f"{path.name} failed: {error}", file=sys.stderr)
            status = 1
            continue
        if write:
            nbformat.write(notebook, path)
        print(f"{path.name}: {time.monotonic() - start:.0f} s", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
