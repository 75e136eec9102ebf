"""Runs every example in the README and the manual, each page in an empty folder."""

import doctest
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path
from urllib.parse import urlsplit

import polars as pl
import pytest

import fpcsa_np as fp
from fpcsa_np.cli import main
from fpcsa_np.engine.precompile import variants
from fpcsa_np.fields.bridge import DEFAULT_ORDER, to_field
from tests.servers import run_sql
from tests.support import ROOT

README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, *sorted(DOCS.rglob("*.md"))]
CONTAINER = DOCS / "recipes" / "container.md"
# Any odd prime below 2^31 shares the default field's kernels.
OTHER_FIELDS = [2, 2**8, 2**64 - 59]
NAME = r"(?:Sketch\.)?(\w+)(?:\(|$)"


def page_id(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def shell(command, programs=Path(sys.executable).parent):
    """Run a command that must succeed, with this folder first on the path."""
    path = f"{programs}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", command], capture_output=True, text=True, env=os.environ | {"PATH": path}
    )
    assert done.returncode == 0, done.stderr
    return done


def run_console(text, *programs):
    for step in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
        command, _, expected = step.partition("\n")
        done = shell(command, *programs)
        assert doctest.OutputChecker().check_output(expected, done.stdout, doctest.ELLIPSIS), done


def make_shop(postgres, monkeypatch):
    """Make the README's database and its copy, and point libpq's variables at that server."""
    run_sql(postgres, "CREATE DATABASE shop")
    orders = run_sql(
        postgres.removesuffix("postgres") + "shop",
        "CREATE TABLE orders AS SELECT n AS id, 'paid' AS status FROM generate_series(1, 1000) n",
        "SELECT id, CASE id WHEN 7 THEN 'open' ELSE 'paid' END AS status FROM orders"
        " WHERE id <> 500",
    )
    pl.DataFrame(orders).write_parquet("copy.parquet")
    url = urlsplit(postgres)
    settings = {"HOST": url.hostname, "PORT": url.port, "USER": url.username}
    for name, value in (settings | {"PASSWORD": url.password}).items():
        monkeypatch.setenv(f"PG{name}", str(value))


def require_spark(monkeypatch):
    """Skip the test without Spark; or fail it where FPCSA_REQUIRE_SPARK is set, as by .ci/run."""
    give_up = pytest.fail if os.environ.get("FPCSA_REQUIRE_SPARK") else pytest.skip
    if importlib.util.find_spec("pyspark") is None:
        give_up("pyspark is not installed")
    if not (os.environ.get("JAVA_HOME") or shutil.which("java")):
        give_up("Spark needs Java, which is not installed")
    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    monkeypatch.setenv("PYSPARK_PYTHON", sys.executable)  # so that it is restored afterwards


@pytest.mark.parametrize("page", [page for page in PAGES if page != CONTAINER], ids=page_id)
def test_examples_give_the_output_shown_with_precompiled_kernels_alone(
    page, request, tmp_path, monkeypatch, kernel_calls
):
    monkeypatch.chdir(tmp_path)
    if page.name == "spark.md":
        require_spark(monkeypatch)
    names = {}
    for language, text in blocks(page):
        # `sh` is for installing, testing and benchmarking, which .ci/run does.
        assert language in ("pycon", "console", "python", "sh", "text")
        if language == "console":
            if "postgresql:///shop" in text:
                make_shop(request.getfixturevalue("postgres"), monkeypatch)
            run_console(text)
        elif language == "python":  # a script, named in its first line, that a later example runs
            Path(re.match(r"# (\w+\.py)\n", text)[1]).write_text(text)
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
            runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
            assert not runner.run(example, clear_globs=False).failed
            names = example.globs
    # .ci/run checks the commands too, which run in other processes.
    fields = map(to_field, [DEFAULT_ORDER, *OTHER_FIELDS])
    precompiled = {(each.kernel, each.signature) for each in variants(list(fields))}
    missed = [(each._function.__name__, types) for each, types in kernel_calls - precompiled]
    assert not missed, "declare these variants in engine/precompile.py"


@pytest.mark.slow
def test_the_image_runs_every_command_with_no_extra_and_never_compiles(tmp_path, monkeypatch):
    """A new virtual environment stands in for the image, so that no container engine is needed."""
    monkeypatch.chdir(tmp_path)
    for name in ("NUMBA_CACHE_DIR", "PYTHONPATH"):
        monkeypatch.delenv(name, raising=False)
    venv.create("image", with_pip=True)
    programs = tmp_path / "image" / "bin"
    (_, dockerfile), (_, check), (_, job) = blocks(CONTAINER)
    for command in re.findall(r"^RUN (.*)", dockerfile, re.MULTILINE):
        shell(command.replace("/src", str(ROOT)), programs)
    compiled = set(tmp_path.rglob("*.kernel"))

    examples = [text for kind, text in blocks(DOCS / "command-line.md") if kind == "console"]
    others = [
        "fpcsa demo",
        "fpcsa plan --error 0.05 --max-frequency 1",
        "seq 5 | fpcsa count - --capacity 9 --save five && fpcsa keys five -o five.parquet",
        "NUMBA_CPU_NAME=x86-64-v3 fpcsa compile",
    ]
    for text in (check, *examples):
        run_console(text, programs)
    for command in others:
        shell(command, programs)
    assert set(re.findall(r"fpcsa (\w+)", "\n".join(examples + others))) >= set(main.commands)
    assert compiled
    assert set(tmp_path.rglob("*.kernel")) == compiled

    run_console(job, programs)
    assert 2 * len(list(Path(".kernels").rglob("*.kernel"))) == len(compiled)


def test_the_index_lists_every_page():
    linked = re.findall(r"\]\(([^)#:]+\.md)", (DOCS / "README.md").read_text("utf-8"))
    assert {page for page in PAGES if page.name != "README.md"} <= {DOCS / path for path in linked}


def test_the_readme_s_speeds_are_those_of_the_benchmarks():
    table = README.read_text("utf-8").partition("## Speed")[2].partition("\n## ")[0]
    rows = "".join(line for line in table.splitlines() if line.startswith("|"))
    figures = re.findall(r"[\d.,]+ (?:s|ns|MB)\b", rows)
    measured = (DOCS / "benchmarks.md").read_text("utf-8")
    assert len(figures) > 20
    assert [figure for figure in figures if f" {figure} " not in measured] == []


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def documented(heading):
    """The names that start a code span under this heading of the reference, or on all of it."""
    text = (DOCS / "api.md").read_text("utf-8")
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
    text = (DOCS / "architecture.md").read_text("utf-8")
    paths = re.findall(r"`(\w+/[\w/]*\.py)`", text)
    assert len(paths) > 30
    assert [x for x in paths if not ((ROOT / "fpcsa_np" / x).exists() or (ROOT / x).exists())] == []
