"""Count and name the keys that survive deletes, and the rows in which two tables differ.

`Sketch` counts live keys, `KeySketch` names them, and `GroupedSketches` counts them per group.
`sketch_table` makes any of the three from a table. `diff_tables` and `snapshot` compare tables.

>>> import fpcsa_np as fp
>>> s = fp.Sketch()
>>> s.insert(["ant", "bee", "cat"])
>>> s.delete("bee")
>>> round(s.estimate())
2
"""

import importlib
from typing import TYPE_CHECKING, Any

# Imported at once, since it must see every fork.
import fpcsa_np.base.forks as _forks  # noqa: F401

if TYPE_CHECKING:
    from fpcsa_np import theory
    from fpcsa_np.counts import Count
    from fpcsa_np.engine.among import Unmatched
    from fpcsa_np.engine.precompile import precompile
    from fpcsa_np.engine.recovery import Recovery
    from fpcsa_np.errors import AccuracyWarning, BadValueError
    from fpcsa_np.exact import exact_l0
    from fpcsa_np.groups import GroupedSketches, sketch_by
    from fpcsa_np.keysketch import KeySketch
    from fpcsa_np.plan import Plan, frequency_bounds, plan_l0
    from fpcsa_np.sets import Overlap, overlap
    from fpcsa_np.sketch import Sketch
    from fpcsa_np.sources.opening import source
    from fpcsa_np.tables.count import sketch_table
    from fpcsa_np.tables.diff import TableDiff, diff_tables
    from fpcsa_np.tables.snapshot import Snapshot, snapshot

__version__ = "0.3.0"
__all__ = [
    "AccuracyWarning",
    "BadValueError",
    "Count",
    "GroupedSketches",
    "KeySketch",
    "Overlap",
    "Plan",
    "Recovery",
    "Sketch",
    "Snapshot",
    "TableDiff",
    "Unmatched",
    "diff_tables",
    "exact_l0",
    "frequency_bounds",
    "overlap",
    "plan_l0",
    "precompile",
    "sketch_by",
    "sketch_table",
    "snapshot",
    "source",
    "theory",
]

# Names are imported on first use, so that `fpcsa --help` waits for neither numba nor Arrow.
_HOMES = {
    "counts": ["Count"],
    "engine.among": ["Unmatched"],
    "engine.precompile": ["precompile"],
    "engine.recovery": ["Recovery"],
    "errors": ["AccuracyWarning", "BadValueError"],
    "exact": ["exact_l0"],
    "groups": ["GroupedSketches", "sketch_by"],
    "keysketch": ["KeySketch"],
    "plan": ["Plan", "frequency_bounds", "plan_l0"],
    "sets": ["Overlap", "overlap"],
    "sketch": ["Sketch"],
    "sources.opening": ["source"],
    "tables.count": ["sketch_table"],
    "tables.diff": ["TableDiff", "diff_tables"],
    "tables.snapshot": ["Snapshot", "snapshot"],
}


def __getattr__(name: str) -> Any:
    if name in ("dask", "plot", "theory"):
        return importlib.import_module(f".{name}", __name__)
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f".{module}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
