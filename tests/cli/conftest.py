import json
import logging
import shlex

import pytest
from click.testing import CliRunner

from fpcsa_np.cli import main


@pytest.fixture
def fpcsa(tmp_path, monkeypatch):
    """Run a command line in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)
    # Whether a kernel is compiled depends on the cache, so the note about it is switched off.
    monkeypatch.setattr(logging.getLogger("fpcsa_np.kernels"), "disabled", True)

    def run(line, status=0, stdin=None):
        result = CliRunner().invoke(main, shlex.split(line), input=stdin, catch_exceptions=False)
        assert result.exit_code == status, result.output
        assert "Traceback" not in result.stderr
        if "--json" in line and status != 2:
            result.json = json.loads(result.stdout)
        return result

    return run
