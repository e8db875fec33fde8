"""With this folder on PYTHONPATH, a process notes each attempt to reach another machine in CCIL_TEST_CONTACTS, and
fails it before anything is looked up or sent."""

import os
import socket
import sys

_OWN = (None, "", "localhost", "::1", "0.0.0.0", "::", socket.gethostname())


def _note(host):
    with open(os.environ["CCIL_TEST_CONTACTS"], "a") as contacts:  # noqa: PTH123
        contacts.write(f"{host}\n")


def _find_own_address(address=None):
    """Ray's own connects to 8.8.8.8 from compiled code, which no audit hook sees."""
    _note(address or "8.8.8.8")
    return "127.0.0.1"


def _watch(event, arguments):
    host = None
    if event == "import":
        if hasattr(services := sys.modules.get("ray._private.services"), "node_ip_address_from_perspective"):
            services.node_ip_address_from_perspective = _find_own_address
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    if host not in _OWN and not str(host).startswith("127."):
        _note(host)
        raise ConnectionRefusedError(f"the test refuses {host}")


sys.addaudithook(_watch)
