from fpcsa_np.base.checksums import CheckedFiles


def test_a_name_that_ends_with_another_keeps_its_own_files(tmp_path):
    short, long = (CheckedFiles(str(tmp_path), name, (".nbc",)) for name in ("f_1", "few_f_1"))
    (own := tmp_path / "text.f_1-63.py311.1.nbc").write_bytes(b"short")
    short.write_checksum()
    (tmp_path / "text.few_f_1-90.py311.1.nbc").write_bytes(b"long")
    long.write_checksum()
    assert short.are_intact()
    own.write_bytes(b"shirt")
    assert not short.are_intact()
    short.remove()
    assert (own.exists(), long.are_intact()) == (False, True)
