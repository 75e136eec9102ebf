"""Our own implementations of the sketches that F-PCSA is compared with.

They are written for measuring accuracy, not speed, and are not their authors' code.
"""

from benchmarks.baselines.insert_only import PCSA, LogLog
from benchmarks.baselines.knw import KaneNelsonWoodruff
from benchmarks.baselines.stable import StableSketch

__all__ = ["PCSA", "KaneNelsonWoodruff", "LogLog", "StableSketch"]
