"""Every command with standard streams closed."""

import shlex
import shutil
import sys

import pytest

import expcc
from tests import peers
from tests.helpers import SAMPLES, command

ALL = "<&- >&- 2>&-"
# Each command, and a file that it leaves.
COMMANDS = {
    "packing.cbf -o out.mps": "out.mps",
    "servers.nl --solve --solver scip -v --json --solution out.sol": "out.sol",
    "packing.cbf servers.nl --out-dir all -j 2": "all/servers.mps",
    "servers -AMPL": "servers.sol",
    "check packing.cbf known.sol --repair -o out.sol": "out.sol",
    "generate packing -n 5 -p 2 -o out.cbf": "out.cbf",
    "plot -o out.png": "out.png",
    "info packing.cbf": "",
    "completion bash": "",
    "--help": "",
}


@pytest.fixture(scope="module")
def solved():
    return expcc.solve(SAMPLES / "packing.cbf", threads=1)


@pytest.fixture
def run(tmp_path, solved):
    for name in ("packing.cbf", "servers.nl"):
        shutil.copy(SAMPLES / name, tmp_path)
    expcc.write(solved, tmp_path / "known.sol")
    return lambda line: peers.shell(f"{shlex.join(command())} {line}", tmp_path)


@pytest.mark.sampled
@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_needs_no_stream(run, tmp_path, line):
    assert run(f"{line} {ALL}").returncode == 0
    assert (tmp_path / COMMANDS[line]).stat().st_size > 0


@pytest.mark.sampled
@pytest.mark.parametrize("closing", ALL.split())
def test_one_closed_stream_changes_neither_a_file_nor_the_others(run, tmp_path, closing):
    ran = run(f"packing.cbf -o out.mps --solve --solver scip -v {closing}")
    expcc.write(expcc.compile(tmp_path / "packing.cbf"), tmp_path / "own.mps")
    assert ran.returncode == 0 and (tmp_path / "out.mps").read_text() == (tmp_path / "own.mps").read_text()
    assert (ran.stdout.startswith("status"), "out.mps" in ran.stderr) == (closing != ">&-", closing != "2>&-")


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("- -o out.mps <&-", "<stdin>: cannot read"),
        ("info - <&-", "<stdin>: cannot read"),
        ("check packing.cbf - <&-", "<stdin>: cannot read"),
        ("packing.cbf -o - --format lp >&-", "<stdout>: cannot write"),
        ("generate packing -n 5 -p 2 -o - >&-", "<stdout>: cannot write"),
    ],
)
def test_a_closed_stream_that_is_named_is_an_error(run, line, message):
    ran = run(line)
    assert (ran.returncode, ran.stderr) == (1, f"expcc: error: {message}: it is closed\n")


def test_a_program_with_no_streams_solves(tmp_path):
    script = f"import expcc; expcc.write(expcc.solve({str(SAMPLES / 'servers.nl')!r}), 'out.sol')"
    assert peers.shell(f"{shlex.join([sys.executable, '-c', script])} {ALL}", tmp_path).returncode == 0
    assert expcc.check(SAMPLES / "servers.nl", tmp_path / "out.sol").feasible
