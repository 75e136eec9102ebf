"""Where PostgreSQL is required, a server that does not start fails the tests that need it."""

import shutil

import pytest

from tests import servers


@pytest.mark.parametrize(
    ("required", "outcome"), [("1", pytest.fail.Exception), ("", pytest.skip.Exception)]
)
def test_a_server_that_does_not_start_is_a_failure_where_one_is_required(
    required, outcome, monkeypatch
):
    monkeypatch.setenv("FPCSA_REQUIRE_POSTGRES", required)
    monkeypatch.setattr(servers, "program", lambda name: shutil.which("false"))
    with pytest.raises(BaseException, match=r"\w") as caught, servers.running_postgres():
        pass
    assert caught.type is outcome
