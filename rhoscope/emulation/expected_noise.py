"""The noise that a backend should have, by its own calibration."""

from typing import Any

from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.backends.aerbackend import AerBackend

from rhoscope.emulation.device_model import DeviceModel
from rhoscope.emulation.named_backends import is_fake
from rhoscope.emulation.noise.calibrated import CalibratedNoise
from rhoscope.emulation.noise.calibration import Calibration
from rhoscope.emulation.noise.effects import Effects
from rhoscope.emulation.snapshot import Snapshot


def expected_noise(backend: Any, snapshot: Snapshot, *, by_aer: bool) -> CalibratedNoise:
    """A real device should be like its `DeviceModel`, and a simulator like Aer's model.

    A fake backend's own `run` has the calibration's asymmetric readout. But `by_aer`, as in IBM's
    local mode, the model is made from the target alone, whose readout errors are symmetric.
    """
    if not (is_fake(backend) or isinstance(backend, AerBackend | GenericBackendV2)):
        return CalibratedNoise(DeviceModel(backend)._effects(snapshot))
    calibration = Calibration.of(snapshot.target) if by_aer else snapshot.calibration
    return CalibratedNoise(Effects(calibration))
