"""Sketches and table diffs of Dask collections. Needs the extra `dask`.

Each partition is scanned by the worker that holds it, by default on one thread, because Dask
already runs a task per core. The results are merged in a tree, and only their stored bytes pass
between tasks. Tasks change nothing in place, so one that is run again after a worker dies is not
counted twice. The current `distributed.Client` does the work if there is one, and Dask's local
scheduler otherwise.
"""

from fpcsa_np.base.checks import needs_extra

with needs_extra("dask"):
    from fpcsa_np.dask.counting import sketch
    from fpcsa_np.dask.diffs import diff_tables

__all__ = ["diff_tables", "sketch"]
