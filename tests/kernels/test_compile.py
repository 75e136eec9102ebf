"""The kernels' disk cache, and places where it or the compiler is missing."""

import logging
import zipfile
from pathlib import Path

import numba
import pytest

import fpcsa_np as fp
from fpcsa_np.kernels import compile as compiling
from fpcsa_np.kernels.compile import Int, kernel
from tests.support import ROOT, run_python


def double(x: Int) -> int:
    return 2 * x


def zero_the_middle(data):
    third = len(data) // 3
    return data[:third] + bytes(third) + data[2 * third :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc", "crc"])
def test_a_damaged_cache_file_is_rewritten(tmp_path, monkeypatch, caplog, suffix):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_source_digest", str)  # This file is not among the kernels.
    caplog.set_level(logging.INFO, "fpcsa_np.kernels")

    def compiles():
        caplog.clear()
        assert kernel(double)(21) == 42
        return "compiling the kernel" in caplog.text

    assert compiles()
    for damage in (lambda data: b"", zero_the_middle):
        [path] = tmp_path.rglob(f"*.{suffix}")
        path.write_bytes(damage(path.read_bytes()))
        assert [compiles(), compiles()] == [True, False]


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
