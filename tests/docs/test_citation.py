import tomllib
from pathlib import Path

from ruamel.yaml import YAML

from faultsim import __version__

ROOT = Path(__file__).resolve().parents[2]


def test_the_citation_has_the_package_s_version_and_licence():
    citation = YAML(typ="safe").load(ROOT / "CITATION.cff")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert (citation["version"], citation["license"]) == (__version__, project["license"])
