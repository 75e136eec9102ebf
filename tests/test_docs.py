"""Runs every example in the README and the manual, each page in an empty folder."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fpcsa_np as fp
from fpcsa_np.engine.precompile import variants
from fpcsa_np.fields.bridge import DEFAULT_ORDER, to_field
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Any odd prime below 2^31 shares the default field's kernels.
OTHER_FIELDS = {"parameters.md": [2, 2**64 - 59]}
NAME = r"(?:Sketch\.)?(\w+)(?:\(|$)"


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def run_console(text):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for step in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
        command, _, expected = step.partition("\n")
        done = subprocess.run(
            ["bash", "-c", command], capture_output=True, text=True, env=os.environ | {"PATH": path}
        )
        assert done.returncode == 0, done.stderr
        assert doctest.OutputChecker().check_output(expected, done.stdout, doctest.ELLIPSIS), done


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_give_the_output_shown_with_precompiled_kernels_alone(
    page, tmp_path, monkeypatch, kernel_calls
):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks(page):
        # `sh` is for installing, testing and benchmarking, which .ci/run does.
        assert language in ("pycon", "console", "sh", "text")
        if language == "console":
            run_console(text)
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
            runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
            assert not runner.run(example, clear_globs=False).failed
            names = example.globs
    # .ci/run checks the commands too, which run in other processes.
    fields = map(to_field, [DEFAULT_ORDER, *OTHER_FIELDS.get(page.name, [])])
    precompiled = {(each.kernel, each.signature) for each in variants(list(fields))}
    missed = [(each._function.__name__, types) for each, types in kernel_calls - precompiled]
    assert not missed, "declare these variants in engine/precompile.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def documented(heading):
    """The names that start a code span under this heading of the reference, or on all of it."""
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    if heading:
        storage = text[text.index("*The storage calls*") :].partition("\n\n")[0]
        text = storage + text.partition(f"## {heading}\n")[2].partition("\n## ")[0]
    return {match[1] for span in text.split("`")[1::2] if (match := re.match(NAME, span))}


def public(thing):
    names = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
    return {name for name in names if not name.startswith("_")}


def test_every_public_name_is_in_the_reference_and_has_an_example():
    assert set(fp.__all__) - documented(None) == set()
    for module in (fp.theory, fp.dask, fp.plot):
        assert set(module.__all__) - documented("Modules") == set()
    for name in set(fp.__all__) - {"theory"}:
        assert ">>>" in getattr(fp, name).__doc__, name


@pytest.mark.parametrize(
    ("heading", "classes"),
    [
        ("Sketch", ["Sketch"]),
        ("KeySketch", ["KeySketch", "Recovery", "Unmatched"]),
        ("GroupedSketches", ["GroupedSketches"]),
        ("Tables", ["TableDiff", "Snapshot"]),
        ("Other functions", ["Overlap", "Plan", "Count"]),
    ],
)
def test_every_public_member_is_in_the_reference_beside_its_class(heading, classes):
    members = {name for class_ in classes for name in public(getattr(fp, class_))}
    assert members - documented(heading) == set()


def test_the_architecture_names_only_files_that_exist():
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    paths = re.findall(r"`(\w+/[\w/]*\.py)`", text)
    assert len(paths) > 30
    assert [x for x in paths if not ((ROOT / "fpcsa_np" / x).exists() or (ROOT / x).exists())] == []
