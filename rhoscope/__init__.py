"""Quantum state tomography on Qiskit: what state did I make, can I trust the answer, and how few
shots would have done?

Importing this package, loading a file and fitting it need neither Qiskit nor Matplotlib.
"""

from rhoscope._version import __version__
from rhoscope.circuits.comb import Comb
from rhoscope.circuits.hom import HOM
from rhoscope.circuits.interferometers import interferometer
from rhoscope.circuits.overlapping import Overlapping
from rhoscope.circuits.pauli import Pauli
from rhoscope.circuits.photon import photon
from rhoscope.circuits.preparation import prepare
from rhoscope.circuits.shadows import Shadows
from rhoscope.circuits.threshold import Threshold
from rhoscope.core.dataset import Dataset
from rhoscope.core.errors import Notice, RhoscopeError
from rhoscope.core.estimate import Estimate, Interval
from rhoscope.core.faults import Fault
from rhoscope.core.hom_settings import HomOptics
from rhoscope.core.measurement import Measurement, Site
from rhoscope.emulation.chip import Chip
from rhoscope.estimators.bayes import Bayes
from rhoscope.files.loading import load
from rhoscope.files.saving import save
from rhoscope.studies.fitting import check, fidelity_range, fit, fit_marginals
from rhoscope.studies.runs import resume, run
