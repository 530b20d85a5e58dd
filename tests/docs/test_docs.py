"""The manual's commands run as written, and its references match the code."""

import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from datetime import date
from pathlib import Path

import pytest
import typer

from pta_pipeline.cli.main import app
from pta_pipeline.settings import Settings
from pta_pipeline.store.views import VIEWS
from tests.docs import settings_reference
from tests.town import small_city

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
COMMANDS = typer.main.get_command(app).commands


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


def shell(script, folder):
    environment = {name: value for name, value in os.environ.items() if name != "PTA_WORKSPACE"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, script + done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_dispatch_guide(tmp_path):
    outputs = [shell(block, tmp_path) for block in blocks("docs/dispatch.md", "sh")]
    assert json.loads(outputs[1][outputs[1].index("[{") :]) == json.loads(
        blocks("docs/dispatch.md", "json")[0]
    )
    assert "the offer was ignored: it timed out" in outputs[2]
    assert "busy until 09:55, and got nothing for afterwards" in outputs[2]
    assert "1 of 3 tasks completed" in outputs[3]
    assert Path(outputs[3].split()[-1]).is_file()


@pytest.mark.slow
def test_the_technicians_guide(tmp_path):
    (script,), (day,) = (blocks("docs/technicians.md", language) for language in ("sh", "csv"))
    assert shell(script, tmp_path).endswith(day)


@pytest.mark.slow
def test_the_examples_of_the_inputs_and_assignment_pages(tmp_path):
    assert "2 check-ins, 1 duplicate, 0 filtered, 1 reject" in shell(
        blocks("docs/inputs.md", "sh")[0], tmp_path
    )
    assert "t2" in shell(f"python -c {shlex.quote(blocks('docs/assignment.md', 'python')[0])}", tmp_path)


@pytest.mark.slow
def test_the_readme_then_the_replay_and_reference_pages(tmp_path):
    small_city(first_day=date(2012, 5, 10), timezone="America/New_York").write_csv(tmp_path / "checkins.csv")
    own_data = [block for block in blocks("README.md", "sh") if block.startswith("pta ")]
    assert Path(shell("".join(own_data), tmp_path).split()[-1]).is_file()
    assert "close-by" in shell(
        "".join(blocks("docs/replay.md", "sh") + blocks("docs/reference.md", "sh")), tmp_path
    )
    assert "t1" in shell(f"python -c {shlex.quote(blocks('docs/reference.md', 'python')[0])}", tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_flag_setting_and_link_exists(page):
    text = page.read_text(encoding="utf-8")
    for command, rest in re.findall(r"(?:^|`)\s*pta ([a-z]+)([^`\n]*)", text, re.M):
        flags = {flag for option in COMMANDS[command].params for flag in option.opts} | {"--help"}
        assert set(re.findall(r"(?<!\S)--[a-z-]+", rest)) <= flags, command + rest
        assert set(re.findall(r"--set ([a-z_]+)=", rest)) <= set(Settings.model_fields)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_pta_toml_is_valid(page):
    for block in blocks(page, "toml"):
        assert Settings.checked(tomllib.loads(block)) != Settings()


def test_the_settings_reference_is_the_codes():
    assert settings_reference.PAGE.read_text(encoding="utf-8") == settings_reference.page(), (
        settings_reference.__doc__
    )


def test_the_reference_lists_each_command_and_each_views_columns(town):
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`pta (\w+)`", text)) == set(COMMANDS)
    listed = dict(re.findall(r"^\| `(\w+)` \| [^|]+ \| ([^|]+) \|$", text, re.M))
    assert listed == {view: ", ".join(town.sql(f"FROM {view}").columns) for view in VIEWS}


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example(pta, command):
    assert re.search(rf"Examples?:\s+pta {command}", pta(command, "--help").out)
