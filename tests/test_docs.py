"""Run the manual's examples, page by page and in order, in a folder that holds the samples."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import redirect_stderr

import pytest

from tests.helpers import ROOT, SAMPLES

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|console|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?")
NOT_EXAMPLES = ("pip ", "python ")  # installing, testing and benchmarking
VARYING = re.compile(r"\s*\d+\.\d s |time |solving with ")  # progress, and the solver that is at hand


@pytest.fixture
def run(cli, command_on_path):
    """A command's exit code and all that it printed. A shell is started only for a command that needs one."""

    def run(command):
        if command.startswith("expcc ") and not re.search(r"[|&;<>$*#]", command):
            with redirect_stderr(sys.stdout):
                ran = cli(*shlex.split(command)[1:])
            return ran.code, ran.out + ran.err
        ran = subprocess.run(command, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        return ran.returncode, ran.stdout

    return run


def assert_same_transcript(printed, shown):
    printed, shown = (
        "\n".join(line for line in text.splitlines() if not VARYING.match(line)) for text in (printed, shown)
    )
    assert NUMBER.sub("#", printed) == NUMBER.sub("#", shown)
    numbers = [[float(number) for number in NUMBER.findall(text)] for text in (printed, shown)]
    assert numbers[0] == pytest.approx(numbers[1], rel=1e-6, abs=1e-8)


@pytest.mark.sampled
@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name)
def test_the_examples_run(page, run):
    shutil.copytree(SAMPLES, "samples")
    names = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(code, names)
        elif language == "console":
            for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", code, re.MULTILINE):
                assert_same_transcript(run(command)[1], shown)
        else:
            for command in code.splitlines():
                if not command.startswith(NOT_EXAMPLES):
                    exit_code, printed = run(command)
                    assert exit_code == 0, f"{command}\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_every_json_key_is_documented(cli):
    model, page = SAMPLES / "packing.cbf", (ROOT / "docs" / "ci.md").read_text()
    for arguments in (
        [model, "-o", "a.mps"],
        [model, "--solve", "--solution", "a.sol"],
        ["check", model, "a.sol"],
        ["info", model],
    ):
        assert [key for key in json.loads(cli(*arguments, "--json").out) if f"`{key}`" not in page] == []
