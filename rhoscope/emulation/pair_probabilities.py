"""What a simulated device records of pairs of qubits, without drawing the rest of the register."""

import numpy as np

from rhoscope.circuits.preparation import Preparation
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.pauli import PAULI_KETS
from rhoscope.emulation.device import Device


def pair_probabilities(
    device: Device, preparation: Preparation, pairs: Array, states: Array
) -> Array:
    """(pairs, 9, 4) probabilities in the Pauli settings; each pair's second qubit is leftmost."""
    operators = device.analysers(preparation, PAULI_KETS.conj())
    low, high, rho = operators[pairs[:, 0]], operators[pairs[:, 1]], states.reshape(-1, 2, 2, 2, 2)
    probabilities = np.einsum("maxij,mbykl,mjlik->mabxy", high, low, rho, optimize=True).real
    probabilities = np.maximum(probabilities.reshape(-1, 9, 4), 0)
    if (flips := device.joint_flips(preparation)).pairs:
        each = zip(probabilities, pairs.tolist(), strict=True)
        probabilities = np.array([flips.on_probabilities(table, pair) for table, pair in each])
    return probabilities / probabilities.sum(axis=2, keepdims=True)


def readout_probabilities(device: Device, preparation: Preparation) -> Array:
    """(qubit, recorded, prepared) probabilities in the two calibration circuits."""
    operators = device.analysers(preparation, np.array([np.eye(2), np.eye(2)[::-1]]))
    excited = device.init_errors(preparation)[:, None, None]
    table = ((1 - excited) * operators[..., 0, 0] + excited * operators[..., 1, 1]).real
    flipped = device.joint_flips(preparation).single_flips()[:, None, None]
    return (table + flipped * (table[..., ::-1] - table)).clip(0, 1).swapaxes(1, 2)
