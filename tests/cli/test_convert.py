import json
import os
import pty
import re
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import expcc
from expcc.cli import ampl
from tests.helpers import CASES, SAMPLES, command, run_process

PACKING = SAMPLES / "packing.cbf"
SOLVE_KEYS = {
    "input",
    "output",
    "status",
    "objective",
    "bound",
    "gap",
    "max_violation",
    "method",
    "solver",
    "seconds",
    "solution",
    "notes",
}


def test_summary_json_and_file_state_the_guarantee(cli):
    ran = cli(PACKING, "-o", "out.mps", "--json", "--method", "tower-shift")
    (record,) = ran.records
    assert (ran.code, record["side"], record["ranges_proven"]) == (0, "outer", 2)
    assert 0 < record["max_error"] <= 1e-4
    for text in (ran.err, Path("out.mps").read_text().partition("NAME")[0]):
        assert all(word in text for word in ("outer", "at most", "proven for 2 cones", "estimate"))


@pytest.mark.sampled
@pytest.mark.parametrize("solver", ["gurobi", "scip", "highs"])
def test_json_is_alone_on_standard_output(tmp_path, solver):
    model = SAMPLES / "on_off.cbf"  # rounding does not settle it, so the solver runs and logs
    ran = run_process(model, "--solve", "--json", "-v", "--solver", solver, "--solution", tmp_path / "a.sol")
    record = json.loads(ran.stdout)
    assert record.keys() >= SOLVE_KEYS
    assert (ran.returncode, record["status"], record["solver"]) == (0, "optimal", solver)
    assert len(ran.stderr.splitlines()) > 20
    assert expcc.check(model, tmp_path / "a.sol").objective == record["objective"]


def test_quiet_prints_nothing():
    ran = run_process(PACKING, "--solve", "-q")
    assert (ran.returncode, ran.stdout, ran.stderr) == (0, b"", b"")


def test_an_empty_path_is_none_as_from_a_shell_variable_that_is_not_set(cli):
    ran = cli(PACKING, "--solve", "--start=", "--solution=", "--json")
    assert (ran.code, ran.records[0]["status"], os.listdir()) == (0, "optimal", [])


@pytest.mark.parametrize("name", ["unbounded", "constant_row"])
def test_no_point_is_exit_3_and_no_file(cli, name):
    ran = cli(CASES / f"{name}.cbf", "--solve", "--json", "--solution", "a.sol")
    assert (ran.code, ran.records[0]["objective"], os.listdir()) == (3, None, [])


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        "-o out.txt",
        "-o out.lp --format mps",
        "-o -",
        "-o - --format lp --json",
        "-o out.lp --method tower -s 2",
        "-o out.lp --method tower -N 0",
        "-o out.lp --method tower --side inner",
        "-o out.lp --method taylor -s 34",
        "-o out.lp --method log --center 2",
        "-o out.lp --method native",
        "-o out.lp -N 2",
        "-o out.lp --range 3:1",
        "-o out.lp --range wide",
        "-o out.lp --eps nan",
        "-o out.lp --solution a.sol",
        "--solve --method cutting-plane --eps 1e-3",
        "--solve --solver-option x",
        "--solve --plot a.jpg",
        "--no-such-flag",
    ],
)
def test_bad_usage_is_exit_2(cli, arguments):
    ran = cli(PACKING, *arguments.split())
    assert (ran.code, ran.out, os.listdir()) == (2, "", [])
    assert ran.err.startswith("expcc: error: ")


def test_pipes(tmp_path):
    expcc.write(expcc.compile(PACKING), tmp_path / "a.lp")
    assert (
        run_process("-", "-o", "-", "--format", "lp", input=PACKING.read_bytes()).stdout
        == (tmp_path / "a.lp").read_bytes()
    )


@pytest.mark.parametrize("arguments", [("-o", "-", "--format", "mps"), ("--solve", "--json", "-q")])
def test_a_closed_pipe_is_quiet(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    assert subprocess.run(command(PACKING, *arguments), stdout=writer, stderr=subprocess.PIPE).stderr == b""
    os.close(writer)


def test_an_output_never_overwrites_its_input(cli):
    shutil.copy(PACKING, "in.cbf")
    os.symlink("in.cbf", "link.cbf")
    for arguments in (
        ("-o", "link.cbf"),
        ("--solve", "--solution", "./in.cbf"),
        ("--out-dir", ".", "--format", "cbf"),
    ):
        assert cli("in.cbf", *arguments).code == 2
    assert Path("in.cbf").read_bytes() == PACKING.read_bytes()


def test_the_names_beside_an_nl_file_are_an_input_too(cli):
    for name in ("servers.nl", "servers.col"):
        shutil.copy(SAMPLES / name, name)
    assert cli("servers.nl", "--solve", "--solution", "servers.col").code == 2
    assert cli("check", "servers.nl", "a.sol", "--repair", "-o", "servers.col").code == 2
    assert Path("servers.col").read_bytes() == (SAMPLES / "servers.col").read_bytes()


def test_a_path_to_standard_output_does_not_replace_its_file(tmp_path):
    (log := tmp_path / "log").write_text("older\n")
    with log.open("a") as stream:
        subprocess.run(command(PACKING, "--solve", "--solution", "/dev/stdout"), stdout=stream, check=True)
    assert re.match(r"older\n# Objective value.*\nx6 .*\nstatus +optimal", log.read_text(), re.DOTALL)


def test_ampls_words_for_a_log_or_none():
    words = {"0": False, "false": False, "No": False, "off": False, "1": True, "yes": True}
    assert {word: ampl._options([f"verbose={word}"])[0].verbose for word in words} == words


def test_options_as_jump_and_pyomo_quote_them(monkeypatch):
    monkeypatch.setenv(
        "expcc_options", "solver_option=log_file=bob's gap='0.5' solver_option=\"a=it's b b=2\""
    )
    options, _ = ampl._options(['solver="scip"', 'verbose="false"', "solver_option=c=3 d=x y"])
    assert (options.solver, options.verbose, options.gap) == ("scip", False, 0.5)
    assert options.solver_options == {"log_file": "bob's", "a": "it's b", "b": "2", "c": "3", "d": "x y"}


def test_a_word_that_is_no_command_says_what_to_type(cli):
    ran = cli("solve", "my model.cbf")
    assert ran.code == 2 and "type: expcc 'my model.cbf' --solve" in ran.err


@pytest.mark.parametrize("path", ["/proc/a.sol", "a" * 300 + ".sol"])
def test_a_solution_that_cannot_be_written_is_refused_before_the_solve(cli, path):
    ran = cli(PACKING, "--solve", "--solution", path)
    assert ran.code == 1 and "cannot write" in ran.err and "bound" not in ran.err + ran.out


def test_a_failed_write_leaves_the_older_file_whole(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # the limit would cut Python's own cache files short
    (tmp_path / "out.mps").write_text("older")
    ran = run_process(
        PACKING,
        "-o",
        tmp_path / "out.mps",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600)),
    )
    assert (ran.returncode, ran.stderr.count(b"\n")) == (1, 1)
    assert b"cannot write" in ran.stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.mps", "older")]


def test_ctrl_c_while_writing_leaves_the_older_file_whole(cli, monkeypatch):
    Path("out.mps").write_text("older")
    monkeypatch.setattr("expcc.formats.mps_writer._bounds", lambda *_: signal.raise_signal(signal.SIGINT))
    ran = cli(PACKING, "-o", "out.mps")
    assert (ran.code, ran.err) == (1, "expcc: error: interrupted\n")
    assert (os.listdir(), Path("out.mps").read_text()) == (["out.mps"], "older")


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("solver", "stop"), [("gurobi", signal.SIGINT), ("scip", signal.SIGINT), ("highs", signal.SIGTERM)]
)
def test_an_interrupted_solve_reports_and_writes_its_best(hard, tmp_path, solver, stop):
    arguments = command(
        hard, "--solve", "--json", "--solver", solver, "--threads", 1, "--solution", tmp_path / "a.sol"
    )
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "best 0." in line)
        process.send_signal(stop)
        record = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, record["status"], record["stopped_by"]) == (0, "feasible", "interrupt")
    assert record["bound"] < record["objective"] == expcc.check(hard, tmp_path / "a.sol").objective


def test_a_file_name_stays_text(cli):
    shutil.copy(PACKING, name := "a\nENDATA\x1b[31m[bold].cbf")
    for ran in (cli(name, "-o", "out.mps"), cli(name, "--out-dir", "."), cli(name + "x", "--solve")):
        assert "a\\nENDATA\\x1b[31m[bold]" in ran.err
        assert "\x1b" not in ran.err
    assert Path("out.mps").read_text().count("ENDATA") == 1


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("arguments", "shown"), [((PACKING, "--solve"), b"bound"), ((PACKING, PACKING, "--solve"), b"2/2")]
)
def test_a_terminal_gets_live_progress(arguments, shown):
    terminal, device = pty.openpty()
    with subprocess.Popen(
        command(*arguments), stdout=subprocess.DEVNULL, stderr=device, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(device)
        text = b""
        with pytest.raises(OSError):  # the far end closes
            while piece := os.read(terminal, 4096):
                text += piece
    os.close(terminal)
    assert process.returncode == 0
    assert shown in text
    assert b"\x1b[2K" in text  # a line is redrawn


def test_help_is_grouped_and_imports_no_solver():
    script = "import sys; from expcc.cli import main; main(['--help']); print(*sys.modules, file=sys.stderr)"
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert all(f"\n{title}:\n" in ran.stdout for title in ("Accuracy", "Solving", "Batch", "Examples"))
    assert not {"numpy", "highspy", "pyscipopt", "clarabel", "gurobipy", "mosek"} & set(ran.stderr.split())


def test_version_and_completion(cli):
    assert cli("--version").out == f"expcc {expcc.__version__}\n"
    assert "_EXPCC_COMPLETE" in cli("completion", "zsh").out
    for words, expected in (
        ("in.cbf --method tower-", "tower-shift"),
        ("--targ", "--target"),
        ("che", "check"),
        ("check a b --rep", "--repair"),
    ):
        variables = {
            "_EXPCC_COMPLETE": "bash_complete",
            "COMP_WORDS": f"expcc {words}",
            "COMP_CWORD": str(len(words.split())),
        }
        assert run_process(env=os.environ | variables, text=True).stdout == f"plain,{expected}\n"
