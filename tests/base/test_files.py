"""A file is replaced whole or not at all."""

import os
import stat
import threading

import pytest

from fpcsa_np.base.files import replacing


def test_a_failure_while_writing_leaves_the_old_file_and_no_other(tmp_path):
    (path := tmp_path / "out").write_bytes(b"old")

    def write():
        with replacing(path) as file:
            file.write(b"new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")


def test_the_file_behind_a_link_is_replaced_and_keeps_its_mode(tmp_path):
    (path := tmp_path / "out").write_bytes(b"old")
    path.chmod(0o640)
    (link := tmp_path / "link").symlink_to(path)
    with replacing(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", 0o640)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_written_to_and_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(pipe.read_bytes()), daemon=True)
    reader.start()
    with replacing(pipe) as file:
        file.write(b"new")
    reader.join(30)
    assert (received, pipe.is_fifo()) == ([b"new"], True)
