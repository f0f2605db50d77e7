import re
import subprocess
import sys
import warnings

import pytest

from gemini_torch.cli import demo
from gemini_torch.cli.main import COMMANDS, LIGHTNING_COMMANDS, main


def test_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    before, after = map(float, re.search(r"(0\.\d+) -> (0\.\d+)", printed).groups())
    assert before == 0.349351
    assert after < before
    assert "handedness" in printed
    assert "Synthetic vessels" in (tmp_path / "outputs/demo.html").read_text()


def test_help_names_every_command_and_loads_no_torch():
    script = """
import contextlib, sys
from gemini_torch.cli.main import COMMANDS, main
for words in [[], *([name] for name in COMMANDS)]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
assert "torch" not in sys.modules
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert all(name in result.stdout for name in COMMANDS | LIGHTNING_COMMANDS)


@pytest.mark.parametrize("words", [[], ["analyse"], ["analyze"], ["demo", "--colour"]])
def test_wrong_usage_is_one_line(capsys, words):
    with pytest.raises(SystemExit, match="2"):
        main(words)
    assert capsys.readouterr().err.count("\n") == 1


def test_torchs_notice_to_pyg_is_not_passed_on(monkeypatch, capsys):
    def warn(args):
        warnings.warn("`torch.jit.script` is deprecated", FutureWarning, stacklevel=1)

    monkeypatch.setattr(demo, "run", warn)
    assert main(["demo"]) == 0
    assert capsys.readouterr().err == ""


def test_even_an_unforeseen_error_is_one_line(monkeypatch, capsys):
    def fail(args):
        raise RuntimeError("first\nsecond")

    monkeypatch.setattr(demo, "run", fail)
    assert main(["demo"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "RuntimeError: first second" in line
    monkeypatch.setenv("GEMINI_TRACEBACK", "1")
    with pytest.raises(RuntimeError):
        main(["demo"])
