"""The kernels' disk cache, and places where it or the compiler is missing."""

import io
import logging
import re
import sys
import zipfile
from pathlib import Path

import numba
import pytest

import fpcsa_np as fp
from fpcsa_np.base import compile_notice
from fpcsa_np.kernels import cache
from fpcsa_np.kernels import compile as compiling
from fpcsa_np.kernels.compile import Int, kernel
from tests.support import ROOT, run_python


def double(x: Int) -> int:
    return 2 * x


def zero_the_middle(data):
    third = len(data) // 3
    return data[:third] + bytes(third) + data[2 * third :]


@pytest.fixture
def compiles(tmp_path, monkeypatch, caplog):
    """Call a new tiny kernel, with a cache of its own, and tell whether it was compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_source_digest", str)  # This file is not among the kernels.
    caplog.set_level(logging.INFO, "fpcsa_np.kernels")

    def call():
        caplog.clear()
        assert kernel(double)(21) == 42
        return "compiling the kernel" in caplog.text

    return call


def test_a_damaged_cache_file_is_rewritten(tmp_path, compiles):
    assert compiles()
    for damage in (lambda data: b"", lambda data: bytes(4), zero_the_middle):
        [path] = tmp_path.rglob("*.kernel")
        path.write_bytes(damage(path.read_bytes()))
        assert [compiles(), compiles()] == [True, False]


def test_a_cache_that_cannot_be_written_is_still_read(compiles, monkeypatch):
    assert compiles()
    monkeypatch.setattr(cache, "_is_writable", lambda folder: False)  # Nothing stops root.
    assert not compiles()


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [(numba, "__version__", "0.1"), (compiling, "_source_digest", str.upper)],
)
def test_another_compiler_or_source_does_not_get_the_cached_code(
    compiles, monkeypatch, module, name, value
):
    assert compiles()
    monkeypatch.setattr(module, name, value)
    assert compiles()


def test_code_imported_before_an_upgrade_is_not_cached_as_the_new_code(compiles, monkeypatch):
    imported = kernel(double)
    monkeypatch.setattr(compiling, "_source_digest", str.upper)
    imported(21)
    assert compiles()


def test_kernels_import_each_other_only_in_the_form_that_the_digest_follows():
    for path in Path(cache.__file__).parent.glob("*.py"):
        if path.stem not in ("cache", "compile", "cpus"):  # which hold no compiled code
            for line in re.findall(
                r"(?m)^ *(?:from|import) (?:fpcsa_np|\.).*", path.read_text("utf-8")
            ):
                assert re.match(r"from fpcsa_np\.kernels\.\w+ import", line), path.name


def test_without_its_source_a_kernel_runs_but_is_not_cached(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel(double)(21) == 42  # This file is not among the kernels.
    assert not list(tmp_path.rglob("*.kernel"))


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Cell(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(("stream", "lines"), [(Terminal, 1), (Cell, 1), (io.StringIO, 0)])
def test_python_says_once_that_it_compiles_if_someone_watches(compiles, monkeypatch, stream, lines):
    def printed():
        with monkeypatch.context() as patch:
            patch.setattr(compile_notice, "_notice", compile_notice._Notice())
            patch.setattr(sys, "stderr", stderr := stream())
            if compiles():
                compile_notice.announce_compiling("another")
        return stderr.getvalue()

    assert printed().count("note: compiling for this machine") == lines
    assert printed() == ""


def test_a_missing_or_closed_standard_error_does_not_stop_the_work(monkeypatch):
    (closed := Terminal()).close()
    for stream in (None, closed):
        with monkeypatch.context() as patch:
            patch.setattr(compile_notice, "_notice", compile_notice._Notice())
            patch.setattr(sys, "stderr", stream)
            compile_notice.announce_compiling("any")


def test_without_the_compiler_the_error_names_the_setting(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(ImportError, match="unset NUMBA_DISABLE_JIT"):
        kernel(double)(21)


def test_the_package_runs_from_a_zip_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "code.zip", "w") as archive:
        for path in Path(fp.__path__[0]).rglob("*.py"):
            archive.write(path, path.relative_to(ROOT))
    code = "import fpcsa_np as fp; print(fp.Sketch().highest_indices().max(), fp.__path__[0])"
    settings = {"PYTHONPATH": str(tmp_path / "code.zip"), "XDG_CACHE_HOME": str(tmp_path)}
    printed = run_python(code, cwd=tmp_path, **settings)
    assert printed == f"{fp.Sketch().highest_indices().max()} {tmp_path / 'code.zip' / 'fpcsa_np'}"
