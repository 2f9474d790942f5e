"""Calls to etcd's JSON gateway.

The gRPC clients do not run under eventlet, and etcd3gw knows one member only and has no passwords.
"""

import http.client
import json
import os
import ssl
from base64 import b64decode, b64encode
from typing import Any

from rinp.etcd.address import Address, spell

Json = dict[str, Any]

_SHORTEST_TIMEOUT, _LONGEST_TIMEOUT = 1.0, 5.0
_UNAVAILABLE = {1, 2, 4, 14}
"""The gRPC codes after which another member may do better."""
_MENDS = {
    "authentication failed": "check RINP_ETCD_USER and RINP_ETCD_PASSWORD",
    "user name is empty": "set RINP_ETCD_USER and RINP_ETCD_PASSWORD",
    "authentication is not enabled": "unset RINP_ETCD_USER and RINP_ETCD_PASSWORD",
    "permission denied": "RINP_ETCD_USER must name a user with readwrite on the prefix {prefix}",
    "database space exceeded": "compact and defragment etcd, and then run `etcdctl alarm disarm`",
}
_STALE_TOKEN = "invalid auth token", "revision of auth store is old", "revision in header is old"


class EtcdError(Exception):
    """No member gave an answer. A write may have been stored all the same."""


class RefusedError(EtcdError):
    """etcd has answered, and will not do it."""


class Gateway:
    """Keeps one connection, to the last member that answered. It is for one thread."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self.local_host = ""
        """This machine's address on the last connection."""
        self._member, self._timeout, self._token = 0, _SHORTEST_TIMEOUT, ""
        self._connection: http.client.HTTPConnection | None = None

    def call(self, path: str, request: Json) -> Json:
        """Tries each member in turn, so the request must be one that can be repeated."""
        endpoints, causes = self.address.endpoints, {}
        for _ in range(len(endpoints) + (self._connection is not None)):  # An idle connection may have been closed.
            try:
                answer = self._call_as_user(path, request)
            except RefusedError:
                raise
            except (EtcdError, OSError, ValueError, http.client.HTTPException) as error:
                causes[spell(endpoints[self._member])] = self._describe(error)
                self.close()
                self._member = (self._member + 1) % len(endpoints)
            else:
                self._timeout = max(self._timeout * 0.9, _SHORTEST_TIMEOUT)
                return answer
        self._timeout = min(self._timeout * 1.5, _LONGEST_TIMEOUT)
        raise EtcdError("cannot reach etcd at " + "; nor at ".join(f"{at}: {why}" for at, why in causes.items()))

    def transact(self, conditions: list[Json], then: list[Json], otherwise: list[Json]) -> tuple[bool, Json]:
        answer = self.call("kv/txn", {"compare": conditions, "success": then, "failure": otherwise})
        return answer.get("succeeded", False), answer

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _call_as_user(self, path: str, request: Json) -> Json:
        if self._token or not self.address.user:
            try:
                return self._post(path, request)
            except EtcdError as error:
                if not (self._token and any(words in str(error) for words in _STALE_TOKEN)):
                    raise
        self._token, credentials = "", {"name": self.address.user, "password": self.address.password}
        self._token = self._post("auth/authenticate", credentials)["token"]
        return self._post(path, request)

    def _post(self, path: str, request: Json) -> Json:
        connection = self._connection = self._connection or self._connect()
        # A member that has lost etcd's own leader then says so at once.
        headers = {"Grpc-Metadata-hasleader": "true"} | ({"Authorization": self._token} if self._token else {})
        if connection.sock:
            connection.sock.settimeout(self._timeout)
        connection.request("POST", f"/v3/{path}", json.dumps(request).encode(), headers)
        body = connection.getresponse().read()
        if b"CommonName" in body[:200]:
            raise RefusedError("with passwords on, etcd's gateway takes no client certificate that has a common name")
        answer = json.loads(body.partition(b"\n")[0])
        if not isinstance(answer, dict):
            raise ValueError
        # The answer to a call that streams is wrapped.
        answer = answer["error"] if isinstance(answer.get("error"), dict) else answer.get("result", answer)
        if "header" in answer:
            return dict(answer)
        code, message = answer.get("code", answer.get("grpc_code")), str(answer.get("message", ""))
        if not (isinstance(code, int) and message):
            raise ValueError
        message = message.removeprefix("etcdserver: ")
        mend = next((f"; {mend}" for words, mend in _MENDS.items() if words in message), "")
        if code in _UNAVAILABLE and not mend:
            raise EtcdError(message)
        raise RefusedError(f"etcd refuses: {message}{mend.format(prefix=self.address.key(''))}")

    def _connect(self) -> http.client.HTTPConnection:
        (host, port), tls = self.address.endpoints[self._member], self.address.tls
        connection = (
            http.client.HTTPSConnection(host, port, timeout=self._timeout, context=tls)
            if tls
            else http.client.HTTPConnection(host, port, timeout=self._timeout)
        )
        connection.connect()
        self.local_host = connection.sock.getsockname()[0]
        return connection

    def _describe(self, error: Exception) -> str:
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({error.verify_message}); name its authority in RINP_ETCD_CA"
        if isinstance(error, TimeoutError) or "timed out" in str(error):
            return "it does not answer in time"
        if isinstance(error, ssl.SSLError):
            return f"TLS failed ({error.reason}); see whether it has TLS, and whether it wants RINP_ETCD_CERT"
        if isinstance(error, ValueError | http.client.HTTPException | ConnectionResetError):
            hint = (
                "if it wants a certificate, set RINP_ETCD_CERT" if self.address.tls else "if it has TLS, use etcds://"
            )
            return f"it does not answer as etcd 3.4 or later does; {hint}"
        if isinstance(error, OSError) and (error.errno or 0) > 0:
            return os.strerror(error.errno or 0)
        return getattr(error, "strerror", None) or str(error)


def encode(data: str | bytes) -> str:
    return b64encode(data.encode() if isinstance(data, str) else data).decode()


def span(prefix: str) -> Json:
    """All keys that begin with a prefix."""
    return {"key": encode(prefix), "range_end": encode(prefix[:-1] + chr(ord(prefix[-1]) + 1))}


def get(key: str) -> Json:
    return {"request_range": {"key": encode(key)}}


def put(key: str, value: str | bytes, lease: str = "0") -> Json:
    return {"request_put": {"key": encode(key), "value": encode(value), "lease": lease}}


def holds(key: str, value: str) -> Json:
    return {"key": encode(key), "target": "VALUE", "value": encode(value)}


def changed_at(key: str, revision: int) -> Json:
    """The revision is 0 for a key that does not exist."""
    return {"key": encode(key), "target": "MOD", "mod_revision": revision}


def found(answer: Json) -> list[tuple[str, bytes, int]]:
    """The key, the value and the revision of all that a transaction has read."""
    ranges = (each.get("response_range", {}) for each in answer.get("responses", ()))
    return [
        (b64decode(item["key"]).decode(errors="replace"), b64decode(item.get("value", "")), int(item["mod_revision"]))
        for each in ranges
        for item in each.get("kvs", ())
    ]
