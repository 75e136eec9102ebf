import pytest

from fpcsa_np.kernels.compile import kernel
from tests.servers import running_postgres


@pytest.fixture(scope="session")
def postgres():
    """The URL of a PostgreSQL that lasts for the session, so give each table its own name."""
    with running_postgres() as url:
        yield url


@pytest.fixture
def kernel_calls(monkeypatch):
    """The set of the kernels that the test calls in this process, each with the signature."""
    calls, call = set(), kernel.__call__

    def recording(self, *args):
        calls.add((self, self.signature_for(args)))
        return call(self, *args)

    monkeypatch.setattr(kernel, "__call__", recording)
    return calls
