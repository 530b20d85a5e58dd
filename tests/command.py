"""Runs `pta` as a user would, without the cost of a new process."""

import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from pta_pipeline.cli.main import main

PTA = str(Path(sys.executable).with_name("pta"))


@dataclass
class Output:
    out: str
    err: str


class Command:
    def __init__(self, workspace, monkeypatch, capsys):
        self.workspace, self._monkeypatch, self._capsys = workspace, monkeypatch, capsys

    def __call__(self, *arguments, exit_status=0):
        self._monkeypatch.setattr(sys, "argv", ["pta", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        output = Output(*self._capsys.readouterr())
        assert (ended.value.code or 0) == exit_status, output
        return output
