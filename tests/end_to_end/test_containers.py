"""The compose file's commands, run as plain processes. No image is built here."""

import json
import re
import subprocess

import yaml

from tests.support import ROOT
from tests.support.api import ok
from tests.support.processes import COMMAND, environment, free_port

DOCKERFILE = (ROOT / "Dockerfile").read_text()
COMPOSE = (ROOT / "docker-compose.yml").read_text()


def instruction(pattern):
    return json.loads(re.search(pattern + r"(\[.*\])", DOCKERFILE)[1])


def test_the_services_start_in_order_and_do_the_main_job(empty_database, processes):
    services = yaml.safe_load(COMPOSE)["services"]
    assert instruction("ENTRYPOINT ") == ["posmdp"]
    # The container listens on all its own addresses; on this machine that must be loopback.
    env = environment(
        {
            "database_url": empty_database,
            "api_key": "chosen",
            "host": "127.0.0.1",
            "port": free_port(),
        }
    )
    assert processes.posmdp(services["migrate"]["command"], env).wait(300) == 0
    api = processes.posmdp(services["api"]["command"], env)
    for _ in range(2):
        processes.posmdp(services["worker"]["command"], env)
    api.said("the policy for rgf is ready")
    assert api.children() == []
    client = processes.client(api, headers={"X-API-Key": "chosen"})
    assert (
        ok(client.put("/v1/filters/F1", json={"model": "rgf"}))["decision"]["action"]
        == "backwash_and_watch"
    )

    check = [COMMAND[0], *instruction(r"HEALTHCHECK [^\[]*CMD ")[1:]]
    assert subprocess.run(check, env=env, check=False).returncode == 0
    api.kill()
    api.wait()
    assert subprocess.run(check, env=env, check=False, capture_output=True).returncode == 1


def test_there_is_no_default_secret_and_no_root():
    secrets = re.findall(r"\$\{(\w*(?:KEY|PASSWORD))(..)", COMPOSE)
    assert set(secrets) == {("POSMDP_API_KEY", ":?"), ("POSTGRES_PASSWORD", ":?")}
    assert re.findall(r"^USER (\S+)", DOCKERFILE, re.MULTILINE)[-1] not in ("root", "0")
