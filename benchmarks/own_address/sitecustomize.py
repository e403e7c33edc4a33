"""Tells Ray the address of the host that it runs on, in every Python process there.

Even with --node-ip-address, Ray finds its address by looking up the route to a public DNS server,
and it has no setting against that.
"""

import os
import sys


class _BeforeRayLooks:
    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "ray._private.services":
            from ray._common import network_utils

            own = os.environ["PROBESIM_HOST_ADDRESS"]
            network_utils.node_ip_address_from_perspective = lambda address=None: own


sys.meta_path.insert(0, _BeforeRayLooks)
