"""The deployment files, against the schemas that Python packages ship."""

import json
import re
import tomllib
from importlib.metadata import version
from importlib.resources import files

import jsonschema
import kubernetes_validate
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.version import Version

from tests.support import ROOT

pytestmark = pytest.mark.slow
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def load(name):
    return yaml.safe_load((ROOT / name).read_text())


def ray_start_flags():
    from ray.scripts.scripts import start

    return {flag for parameter in start.params for flag in parameter.opts}


def test_the_vm_launcher_file():
    config = load("cluster/aws-cluster.yaml")
    jsonschema.validate(
        config, json.loads((files("ray") / "autoscaler/ray-schema.json").read_text())
    )
    commands = " ".join(config["head_start_ray_commands"] + config["worker_start_ray_commands"])
    assert {"--object-store-memory"} < set(re.findall(r"--[\w-]+", commands)) <= ray_start_flags()
    assert config["provider"]["cache_stopped_nodes"] is False
    assert commands.count("ulimit -n 65536; ray start") == 2
    assert all(
        {"IamInstanceProfile", "ImageId"} <= kind["node_config"].keys()
        for kind in config["available_node_types"].values()
    )


def test_the_rayjob():
    spec = load("cluster/kuberay-rayjob.yaml")["spec"]
    assert spec["shutdownAfterJobFinishes"] and (ROOT / spec["entrypoint"].split()[1]).exists()
    assert spec["rayClusterSpec"]["authOptions"] == {"mode": "token"}
    for group in (
        spec["rayClusterSpec"]["headGroupSpec"],
        *spec["rayClusterSpec"]["workerGroupSpecs"],
    ):
        assert {f"--{name}" for name in group["rayStartParams"]} <= ray_start_flags()
        assert int(group["rayStartParams"]["object-store-memory"]) > 14e9
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "ray"}} | group["template"]
        kubernetes_validate.validate(pod, kubernetes_validate.latest_version(), strict=True)


def test_the_runtime_environment_has_the_projects_dependencies():
    from ray.runtime_env import RuntimeEnv

    environment = load("jobs/runtime-env.yaml")
    assert RuntimeEnv(**environment).has_pip()
    needed = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["s3"]
    assert set(environment["pip"]) == {name for name in needed if not name.startswith("ray")}


@pytest.mark.parametrize("library", ["numba", "ray"])
def test_libraries_whose_private_parts_are_used_have_an_upper_bound(library):
    (wanted,) = [each for each in map(Requirement, PROJECT["dependencies"]) if each.name == library]
    major, minor, *_ = Version(version(library)).release
    assert version(library) in wanted.specifier and f"{major}.{minor + 9}" not in wanted.specifier


def test_the_dockerfile_copies_what_exists():
    text = (ROOT / "cluster/Dockerfile").read_text()
    sources = [
        name for line in re.findall(r"^COPY \S+ (.*)", text, re.M) for name in line.split()[:-1]
    ]
    assert sources and all((ROOT / name).exists() for name in sources)
    assert (
        re.search(r"^FROM (\S+)", text, re.M)[1]
        == load("cluster/aws-cluster.yaml")["docker"]["image"]
    )
