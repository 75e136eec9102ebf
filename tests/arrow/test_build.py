"""Arrays built from buffers, against `pa.array`."""

import numpy as np
import pyarrow as pa
import pytest

from fpcsa_np.arrow import build

VALID = np.arange(11) % 3 > 0


@pytest.mark.parametrize("dtype", ["?", "i1", "u8", ">i4", "f2", ">f8"])
@pytest.mark.parametrize("valid", [None, VALID])
def test_numbers_of_any_width_byte_order_and_stride_keep_their_values(dtype, valid):
    numbers = (np.arange(22) % 4).astype(dtype)[::2]
    native = numbers.astype(numbers.dtype.newbyteorder("="))
    assert build.numbers_array(numbers, valid) == pa.array(
        native, mask=None if valid is None else ~valid
    )


def test_text_lists_and_intervals_keep_their_values():
    text = build.text_array(["é", "", "a\udcff"])
    assert text == pa.array(["é", "", "a\\udcff"])
    valid = np.array([True, False, True])
    lists = build.list_array(np.array([0, 1, 1, 3]), text, valid)
    assert lists == pa.array([["é"], None, ["", "a\\udcff"]])
    intervals = build.interval_array(*np.arange(-4, 5).reshape(3, 3), valid)
    assert intervals == pa.array([(-4, -1, 2), None, (-2, 1, 4)], pa.month_day_nano_interval())


@pytest.mark.parametrize("data", [b"", "é".encode(), b"\xe9", b"\xed\xa0\x80", b"a\xc3"])
def test_utf8_is_what_python_can_decode(data):
    assert build.is_utf8(data) == (data.decode(errors="ignore").encode() == data)
