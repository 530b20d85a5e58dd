"""Renders a page as one file that can ask nothing of the network."""

from base64 import b64encode
from collections.abc import Sequence
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from pta_pipeline.base.plural import counted
from pta_pipeline.report import wording

_TEMPLATES = Path(__file__).with_name("templates")


def asset(name: str) -> str:
    return (_TEMPLATES / name).read_text(encoding="utf-8")


def render(template: str, scripts: Sequence[str] = (), **values: object) -> str:
    """Values are escaped. The browser is told to run these very scripts, and no others."""
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        each.__name__: each for each in (wording.number, wording.with_interval, counted, wording.period)
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    hashes = " ".join(f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'" for text in scripts)
    return environment.get_template(template).render(
        scripts=scripts, script_sources=hashes or "'none'", release=version("pta-pipeline"), **values
    )
