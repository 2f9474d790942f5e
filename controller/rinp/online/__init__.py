"""Admission of one flow at a time: the paper's primal-dual algorithm, and the other policies."""

from rinp.online.admission import Admission
from rinp.online.request import Offer, Refusal, Request

__all__ = ["Admission", "Offer", "Refusal", "Request"]
