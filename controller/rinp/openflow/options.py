"""Ryu's flags for REST, which os-ken lacks."""

from rinp.openflow import framework

_cfg = framework.module("cfg")
conf = _cfg.CONF

REST_OPTIONS = [
    _cfg.StrOpt("wsapi-host", help="REST listen host (default 127.0.0.1)"),
    _cfg.IntOpt("wsapi-port", default=8080, help="REST listen port (default 8080)"),
]


def rest_address() -> tuple[str, int]:
    """Where REST listens. Unlike Ryu's, the default is loopback."""
    if "wsapi_host" not in conf:
        conf.register_opts(REST_OPTIONS)
    conf.set_default("wsapi_host", "127.0.0.1")
    return conf.wsapi_host, conf.wsapi_port
