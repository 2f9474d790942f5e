"""Compacts etcd, which otherwise keeps every old value until its quota is full."""

from contextlib import suppress

from rinp.etcd.election import now
from rinp.etcd.gateway import Gateway, RefusedError, encode, found, span

INTERVAL = 300.0


class History:
    """Compaction cannot be limited to a prefix. So an etcd that holds any other key is left to its operator."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._due, self._revision = 0.0, 0

    def compact_if_due(self) -> None:
        """Drop what was already old at the last round."""
        if now() < self._due:
            return
        self._due, own = now() + INTERVAL, span(self._gateway.address.key(""))
        others = [(encode("\0"), own["key"]), (own["range_end"], encode("\0"))]
        reads = [{"request_range": {"key": a, "range_end": b, "limit": 1, "keys_only": True}} for a, b in others]
        with suppress(RefusedError):  # The user may not look there, or etcd has been compacted further.
            answer = self._gateway.transact([], reads, [])[1]
            revision, self._revision = self._revision, int(answer["header"]["revision"])
            if revision and not found(answer):
                self._gateway.call("kv/compaction", {"revision": revision})
