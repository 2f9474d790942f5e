"""Admission of one flow at a time: the paper's primal-dual algorithm."""

from rinp.online.admission import Admission, Baseline, Offer, Refusal, Request

__all__ = ["Admission", "Baseline", "Offer", "Refusal", "Request"]
