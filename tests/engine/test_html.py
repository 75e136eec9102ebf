import base64
import io
import re

import matplotlib.image
import numpy as np

import fpcsa_np as fp
from tests.support import sketch_of


def test_a_sketch_shows_its_figures_and_its_registers():
    sketch = sketch_of(range(5000), field=7, m=50, seed=3)
    page = sketch._repr_html_()
    low, high = sketch.interval()
    for text in (f"{sketch.estimate():,.0f}", f"{low:,.0f} to {high:,.0f}", "GF(7)", "50 × 40"):
        assert f"<td>{text}</td>" in page
    png = base64.b64decode(re.search(r'base64,([^"]+)', page)[1])
    dark = matplotlib.image.imread(io.BytesIO(png))[::5, ::5, 0] < 0.5
    assert sketch.highest_indices().max() < len(dark) < sketch.levels
    assert np.array_equal(dark[::-1].T, np.asarray(sketch.registers)[:, : len(dark)] != 0)


def test_a_diff_shows_as_a_table_in_which_names_stay_text():
    name = "<script>&\x1b"
    page = fp.diff_tables(
        {"id": [1], name: [1], "<b>": [1]}, {"id": [1], name: [2]}, "id"
    )._repr_html_()
    assert "<tr><th>changed in &lt;script&gt;&amp;\\x1b</th><td>1</td>" in page
    assert "Only in old: &lt;b&gt;" in page
    assert "<script" not in page


def test_the_names_of_grouping_columns_stay_text():
    page = fp.sketch_table({"id": [1], "<script>": ["<b>"]}, "id", by="<script>")._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "<b>" not in page
