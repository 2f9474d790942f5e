"""`ryu-manager`: Ryu's real manager, mended to run on today's Python and eventlet, or else os-ken's."""

import os
import ssl
import sys
import warnings
from collections.abc import Callable
from typing import Any

from rinp.model.errors import InputError

_BAD_INPUT = 2


def _mend_tls(controller: Any) -> None:
    """Ryu 4.34 uses up its TLS settings on the first connection, so that no second switch can connect."""
    plain = controller.StreamServer

    def server(address: object, handle: Callable[[Any, Any], None], **tls: Any) -> Any:
        if not tls:
            return plain(address, handle)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(tls["certfile"], tls["keyfile"])
        if "ca_certs" in tls:
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(tls["ca_certs"])
        return plain(address, lambda socket, peer: handle(context.wrap_socket(socket, server_side=True), peer))

    controller.StreamServer = server


def main() -> None:
    warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
    os.environ.setdefault("EVENTLET_NO_GREENDNS", "yes")  # The controller looks up no names.
    try:
        from rinp.openflow import framework
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(_BAD_INPUT)
    import eventlet.wsgi

    # Before anything makes a lock: eventlet cannot convert them all afterwards.
    eventlet.monkey_patch()
    # Ryu's REST module imports this name, which eventlet has dropped. rinp serves REST itself.
    vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", object())
    manager = framework.module("cmd.manager")
    if framework.NAME == "ryu":
        _mend_tls(framework.module("controller.controller"))
    else:
        from rinp.openflow.options import REST_OPTIONS, conf

        conf.register_cli_opts(REST_OPTIONS)
    manager.main(prog="ryu-manager")


if __name__ == "__main__":
    main()
