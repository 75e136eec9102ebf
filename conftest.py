import pytest
from hypothesis import settings

# Seeded, and with no deadline because an example may have to compile a kernel.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture
def early_threads(monkeypatch):
    """Make `update` use threads from just over 2^20 updates, whatever the keys and the field."""
    for name in ("_UPDATES_PER_THREAD", "_QUICK_UPDATES_PER_THREAD"):
        monkeypatch.setattr(f"fpcsa_np.engine.updates.{name}", 2**19)


@pytest.fixture(autouse=True)
def _examples_write_to_a_temporary_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
