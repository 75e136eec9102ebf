"""A fixture that tells whether a second pass was selective, since its results are the same."""

import pytest

from fpcsa_np.tables.diff import passes, selective


@pytest.fixture
def full_fetches(monkeypatch):
    """Make short tables selective. The list gains each table that is read in full for its rows."""
    monkeypatch.setattr(selective, "_MIN_ROWS", 0)
    monkeypatch.setattr(selective, "_MIN_ROWS_PER_KEY", 0)
    monkeypatch.setattr(selective, "_MIN_ROWS_PER_FOUND_KEY", 0)
    names, read = [], passes.Passes.read

    def recorded(self, plan, *arguments, **options):
        if plan is None:
            names.append(self.name)
        return read(self, plan, *arguments, **options)

    monkeypatch.setattr(passes.Passes, "read", recorded)
    return names
