"""The names of basis states, as the experimenter knows them."""

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.povm.pauli import PROJECTOR_LABELS
from rhoscope.core.support.display import basis_labels


def of_photons(data: Dataset) -> bool:
    """Whether the qubits are polarisations."""
    if data.apparatus == "waveplates" or data.copies > 1:
        return True
    names = {name for site in data.measurement.sites for name in site.names}
    return data.apparatus is None and names <= set(PROJECTOR_LABELS)


def state_labels(dims: tuple[int, ...], data: Dataset | None) -> list[str]:
    labels = basis_labels(dims)
    if data is not None and max(dims) == 2 and of_photons(data):
        return [label.translate(str.maketrans("01", "HV")) for label in labels]
    return labels
