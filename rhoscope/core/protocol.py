"""A released import path for the protocol base class and what its methods take.

The definitions lie above the core, so nothing in the package may import this module.
"""

from rhoscope.circuits.preparation import Preparation
from rhoscope.circuits.rounds import (
    CircuitRound,
    LocalRound,
    PhotonPair,
    Round,
    measured_settings,
    pauli_round,
)
from rhoscope.protocols.base import Contender, Protocol, Setup, Trial, ValidationCase, tag_of

__all__ = [
    "CircuitRound",
    "Contender",
    "LocalRound",
    "PhotonPair",
    "Preparation",
    "Protocol",
    "Round",
    "Setup",
    "Trial",
    "ValidationCase",
    "measured_settings",
    "pauli_round",
    "tag_of",
]
