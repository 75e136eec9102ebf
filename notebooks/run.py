"""Execute the notebooks named, or all in this folder, and fail if one raises.

Needs the extra `notebooks`. With --write, the fresh outputs replace the stored ones.
Run once without it first, or the notice that kernels are compiling may be stored too.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

HUNG = 1800  # seconds for one cell: far beyond any honest run, however busy the machine


def execute(path: Path) -> nbformat.NotebookNode:
    """The notebook with fresh outputs, and with nothing that tells one run from another."""
    notebook = nbformat.read(path, as_version=4)
    # With no folders to search, "python3" can only mean this interpreter.
    specs = KernelSpecManager(kernel_dirs=[])
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(
            notebook,
            km=AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs),
            timeout=HUNG,
            startup_timeout=HUNG,
            record_timing=False,
            coalesce_streams=True,
        ).execute(cwd=folder, cleanup_kc=True)
    notebook.metadata.language_info = {"name": "python"}
    return notebook


def main() -> int:
    """Run them all, even after a failure, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="store the outputs in the notebooks")
    parser.add_argument("notebooks", nargs="*", type=Path)
    arguments, status = parser.parse_args(), 0
    for path in arguments.notebooks or sorted(Path(__file__).parent.glob("*.ipynb")):
        try:
            notebook = execute(path)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            print(f"{path.name} failed: {error}", file=sys.stderr)
            status = 1
            continue
        if arguments.write:
            nbformat.write(notebook, path)
        print(f"{path.name} ran", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
