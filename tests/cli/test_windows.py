"""What differs on Windows, against its documented rules. None of this runs Windows itself."""

import os
import re
import shlex
import stat

import pytest

import expcc
from expcc.formats import solver_commands
from tests.helpers import SAMPLES


def passed_by_cmd(line):
    """The line as a program gets it. Outside quotes, ^ escapes; and nothing may act on cmd.exe itself."""
    parts = line.split('"')
    assert len(parts) % 2 and not any("%" in part for part in parts[1::2])
    assert not any(re.search(r"[&|<>()%]", re.sub(r"\^.", "", part)) for part in parts[::2])
    parts[::2] = [re.sub(r"\^(.)", r"\1", part) for part in parts[::2]]
    return '"'.join(parts)


def arguments_of(line):
    """The words, by the rules of Microsoft's C runtime."""
    words, is_quoted = [""], False
    while line:
        token = re.match(r'\\*"|.', line)[0]
        line, slashes = line[len(token) :], len(token) - 1
        if not token.endswith('"'):
            words[-1:] = [words[-1], ""] if token == " " and not is_quoted else [words[-1] + token]
        elif slashes % 2 or (is_quoted and line.startswith('"')):
            words[-1] += "\\" * (slashes // 2) + '"'
            line = line[1 - slashes % 2 :]
        else:
            words[-1] += "\\" * (slashes // 2)
            is_quoted = not is_quoted
    return words


@pytest.mark.parametrize("solver", solver_commands.EXTERNAL_SOLVERS)
@pytest.mark.parametrize(
    "path", ["m.lp", r"C:\Program Files (x86)\R&D\it's.lp", r"a\%PATH%\100%%^.lp", "d\u00e9bit;a=1,b.lp"]
)
def test_cmd_gives_a_solver_the_words_that_sh_does(monkeypatch, solver, path):
    run = solver_commands.Run(path, "lp", f"{path}.sol", 1e-4, 1e-7, True, path)
    command = solver_commands.EXTERNAL_SOLVERS[solver].command
    words = shlex.split(command(run))
    monkeypatch.setattr(solver_commands, "IS_WINDOWS", True)
    assert arguments_of(passed_by_cmd(command(run))) == words


def test_cmd_copies_with_its_own_command(monkeypatch, tmp_path):
    monkeypatch.setattr(solver_commands, "IS_WINDOWS", True)
    monkeypatch.chdir(tmp_path)
    os.mkdir("my files")
    line = expcc.write(expcc.compile(SAMPLES / "packing.cbf", for_solver="cbc"), "my files/m.LP")
    assert line.startswith(r'copy /y "my files\m.LP" "my files\m.LP.lp" && cbc "my files/m.LP.lp" ')


def test_the_null_device_is_not_taken_for_the_console(monkeypatch, capfd):
    """Windows gives both the device 0 and the number 0."""
    model, device = expcc.compile(SAMPLES / "packing.cbf"), os.stat_result([stat.S_IFCHR, *[0] * 9])
    own = os.stat
    with monkeypatch.context() as patch:
        patch.setattr(os, "stat", lambda path, **more: device if path == os.devnull else own(path, **more))
        patch.setattr(os, "fstat", lambda descriptor: device)
        expcc.write(model, os.devnull, format="lp")
    assert capfd.readouterr() == ("", "")
