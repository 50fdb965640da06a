"""The README and the manual, run as a reader would."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

from docs.generate import pages
from priceopt.settings import Settings
from tests.commands import call
from tests.processes import priceopt

pytestmark = pytest.mark.xdist_group("docs")

PROJECT = Path(__file__).parents[2]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").rglob("*.md"))]
FLOW = re.compile(r"^\$ priceopt (run|demo) ", re.MULTILINE)


def blocks(language):
    found = {
        page: re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE) for page in PAGES
    }
    # A block that starts a flow takes a quarter of a minute.
    return [
        pytest.param(texts, id=page.name, marks=[pytest.mark.slow] * bool(FLOW.search("".join(texts))))
        for page, texts in found.items()
        if texts
    ]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """With no server running, outside the checkout."""
    folder = tmp_path_factory.mktemp("newcomer")
    said = priceopt("demo", cwd=folder).stdout
    assert re.search(r"the plan is (proven optimal|within 0\.0\d+% of the best) for the demand model", said)
    assert Path(re.search("Report: (.*)", said)[1]).is_file()
    assert {path.suffix for path in Path(re.search("Feeds: (.*)", said)[1]).iterdir()} == {".csv", ".zpl", ".pdf"}
    return folder / "demo"


@pytest.mark.parametrize("texts", blocks("console"))
def test_the_commands_run(texts, demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    commands = [
        shlex.split(line, comments=True) for line in re.findall(r"^\$ priceopt (.*)", "".join(texts), re.MULTILINE)
    ]
    assert commands
    for arguments in commands:
        arguments = arguments[: arguments.index(">")] if ">" in arguments else arguments
        # A flow configures its whole process.
        assert priceopt(*arguments).stdout if arguments[0] in ("run", "demo") else call(*arguments).out


@pytest.mark.parametrize("texts", blocks("python"))
def test_the_python_runs(texts):
    for text in texts:
        names = {}
        exec(text, names)
        assert len(names) > 1


@pytest.mark.parametrize("texts", blocks("toml"))
def test_the_settings_are_valid(texts):
    for text in texts:
        assert Settings.model_validate(tomllib.loads(text)).model_fields_set


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], anchor


def test_the_generated_pages_are_those_of_the_code():
    assert [path.name for path, text in pages().items() if path.read_text() != text] == [], "run `make docs`"
