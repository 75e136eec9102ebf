"""Compressed files of several members, with padding, and with damage."""

import bz2
import gzip
import io
import lzma
import random

import pytest

import fpcsa_np as fp
from fpcsa_np.sources.io import compression
from tests.support import everything

COMPRESS = {"gzip": gzip.compress, "bz2": bz2.compress, "xz": lambda b: lzma.compress(b, preset=0)}
codecs = pytest.mark.parametrize("codec", COMPRESS)


def read(data, codec):
    with compression.decompressing(io.BytesIO(data), codec, "it") as stream:
        return stream.read()


@codecs
@pytest.mark.parametrize("zeros", [1, 4, 512, 600_000])
def test_zeros_after_a_member_are_padding(tmp_path, codec, zeros):
    members = map(COMPRESS[codec], [b"id,v\n1,a\n", b"2,b\n"])
    (tmp_path / "t.csv").write_bytes(b"".join(member + bytes(zeros) for member in members))
    assert everything(tmp_path / "t.csv") == {"id": ["1", "2"], "v": ["a", "b"]}


@codecs
def test_the_content_is_the_same_wherever_reads_and_pieces_end(monkeypatch, codec):
    rng = random.Random(1)
    for _ in range(60):
        monkeypatch.setattr(compression, "_READ_BYTES", rng.randrange(16, 80))
        monkeypatch.setattr(compression, "_MAX_PIECE_BYTES", rng.choice([1, 8, 64]))
        texts = [rng.randbytes(rng.choice([0, 8, 64])) * rng.choice([1, 8]) for _ in range(3)]
        data = b"".join(COMPRESS[codec](text) + bytes(rng.choice([0, 3, 99])) for text in texts)
        assert read(data, codec) == b"".join(texts)


@codecs
def test_a_member_that_is_cut_short_is_an_error_even_with_padding(codec):
    whole = COMPRESS[codec](random.Random(2).randbytes(40))
    for end in range(len(b"\xfd7zXZ\0"), len(whole.rstrip(b"\0"))):
        for data in (whole[:end], whole + whole[:end], whole[:end] + bytes(512)):
            with pytest.raises(OSError):  # noqa: PT011
                read(data, codec)


def test_other_bytes_after_the_data_are_never_dropped_in_silence():
    with pytest.raises(OSError, match="something else follows its gzip data"):
        read(gzip.compress(b"a\n") + b"\0\0b\n", "gzip")
    with pytest.warns(fp.AccuracyWarning, match="something else follows its xz data"):
        assert read(COMPRESS["xz"](b"a\n") + b"b\n", "xz") == b"a\n"
