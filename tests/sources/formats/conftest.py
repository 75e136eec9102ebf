import pytest

import fpcsa_np as fp
from fpcsa_np.sources.opening import open_table
from tests.support import everything


@pytest.fixture
def read(tmp_path):
    """Save text or bytes, and read the file's columns as lists."""

    def read(content, name="t.csv", wanted=None, **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return everything(open_table(fp.source(path, **options), wanted))

    return read
