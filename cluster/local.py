"""A Ray head and worker nodes on this machine, on loopback only, until Ctrl-C.

From the root of a checkout: python -m cluster.local
"""

import os
import signal
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from probesim_ray.engines.loopback import create_token, private_environment


def _real_home_settings() -> dict[str, str]:
    """Ray's processes get a HOME of their own, so what jobs need from the user's is named."""
    places = {
        "RAY_AUTH_TOKEN_PATH": ".ray/auth_token",  # where `ray job submit` looks
        "AWS_SHARED_CREDENTIALS_FILE": ".aws/credentials",
        "AWS_CONFIG_FILE": ".aws/config",
        "CLOUDSDK_CONFIG": ".config/gcloud",
        "XDG_CONFIG_HOME": ".config",
    }
    return {name: os.environ.get(name, str(Path.home() / place)) for name, place in places.items()}


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--workers", default=2, help="Worker nodes. With 0 the head gets the CPUs.")
@click.option("--cpus", default=1, help="For each node.")
@click.option("--object-store-gb", default=1.0, help="For each node; 14 suits a billion edges.")
@click.option("--port", default=6379)
@click.option("--dashboard-port", default=8265)
def main(workers: int, cpus: int, object_store_gb: float, port: int, dashboard_port: int) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="probesim-ray-") as home, suppress(KeyboardInterrupt):
        os.environ.update(_real_home_settings() | private_environment(Path(home)))
        create_token(Path(os.environ["RAY_AUTH_TOKEN_PATH"]))
        # `ray start --address` refuses to add a node to a cluster that is held to loopback.
        from ray.cluster_utils import Cluster

        cluster = Cluster()
        head: dict[str, Any] = {
            "gcs_server_port": port,
            "include_dashboard": True,
            "dashboard_port": dashboard_port,
        }
        try:
            for node in range(workers + 1):
                cluster.add_node(
                    num_cpus=cpus if node or not workers else 0,
                    object_store_memory=int(object_store_gb * 1e9),
                    dashboard_agent_listen_port=0,
                    # Nodes that shared this folder would delete each other's installations.
                    runtime_env_dir_name=f"runtime_resources{node or ''}",
                    **({} if node else head),
                )
            click.echo(f"ready: jobs at http://{cluster.webui_url}, Ray at {cluster.address}")
            while True:
                signal.pause()
        finally:
            cluster.shutdown()


if __name__ == "__main__":
    main()
