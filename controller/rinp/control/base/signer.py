"""Signs what the controller sends out and expects back: discovery packets, probes and challenges."""

import hmac
import os

SIGNATURE_SIZE = 16


class Signer:
    """The key lives as long as the process, so nothing that was signed before a restart is accepted."""

    def __init__(self) -> None:
        self._key = os.urandom(32)

    def sign(self, purpose: bytes, data: bytes) -> bytes:
        """`data` with its signature."""
        return data + hmac.digest(self._key, purpose + b"\0" + data, "sha256")[:SIGNATURE_SIZE]

    def verify(self, purpose: bytes, signed: bytes) -> bytes | None:
        """The data, if the signature is right."""
        data = signed[:-SIGNATURE_SIZE]
        return data if hmac.compare_digest(signed, self.sign(purpose, data)) else None
