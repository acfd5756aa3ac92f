"""MATLAB, HDF5 and .npz files; qudit targets; and limits that are checked before the work."""

import h5py
import numpy as np
import pytest
from helpers import chance, lines, pauli_counts, random_ket, random_rho, words
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import CouplingMap
from scipy.io import savemat

import rhoscope as rs
from rhoscope.files.arrays import containers
from rhoscope.files.tables import sheet

RHO = random_rho(2, 4)
COUNTS = pauli_counts(RHO, 10**6)
TABLE = np.array([list(row.values()) for row in COUNTS.values()])


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[name] = array.astype("S") if array.dtype.kind == "U" else array


def write_new_matlab(path, arrays):
    """Version 7.3 is HDF5 after a block of text, with the axes reversed and text as numbers."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            text = array.dtype.kind == "U"
            file[name] = (np.array([list(map(ord, w)) for w in array], "u2") if text else array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "a.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "a.h5": write_hdf5,
    "new.mat": write_new_matlab,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_variable_is_chosen_and_the_files_own_settings_are_kept(name, tmp_path):
    labels = np.array(list(COUNTS))[::-1]
    WRITERS[name](
        tmp_path / name, {"n": TABLE[::-1], "dark": np.ones(8), "settings": labels.copy()}
    )
    with pytest.raises(rs.RhoscopeError, match=r"dark \(8,\).*--variable"):
        rs.load(tmp_path / name)
    data = rs.load(tmp_path / name, variable="n")
    assert np.allclose(rs.fit(data).rho, RHO, atol=1e-3)
    assert "not dark" in data.notes[0]


@pytest.mark.parametrize("name", WRITERS)
def test_the_size_limit_holds_for_what_is_unpacked(name, tmp_path, monkeypatch):
    WRITERS[name](tmp_path / name, {"n": np.zeros((729, 64))})
    monkeypatch.setattr(containers, "MOST_BYTES", 10**5)
    with pytest.raises(rs.RhoscopeError, match="size limit"):
        rs.load(tmp_path / name)


def test_no_pickle_and_no_other_file_is_opened(tmp_path):
    np.savez(tmp_path / "a.npz", n=TABLE.astype(object))
    (tmp_path / "raw").write_bytes(TABLE.tobytes())
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("n", (9, 4), "i8", external=[(tmp_path / "raw", 0, 288)])
    for name, message in (("a.npz", "plain array"), ("a.h5", "other files")):
        with pytest.raises(rs.RhoscopeError, match=message):
            rs.load(tmp_path / name)


def test_shapes():
    for array in (TABLE.ravel(), TABLE.reshape(1, 36), TABLE.T):
        assert (rs.load(array).table == TABLE).all()
    labels = words("HVDARL", 2)
    matrix = np.array([round(1e6 * chance(RHO, label)) for label in labels]).reshape(6, 6)
    assert np.allclose(rs.fit(rs.load(matrix, settings=labels)).rho, RHO, atol=1e-3)
    for array, message in ((matrix, "--labels HH"), (RHO, "--target")):
        with pytest.raises(rs.RhoscopeError, match=message):
            rs.load(array)


def test_a_qudit_target_works_from_the_command_line(command, tmp_path):
    bases = np.linalg.qr(np.array([random_ket(4, k)[:9].reshape(3, 3) for k in range(5)]))[0]
    site = rs.Site(tuple("abcde"), np.einsum("bik,bjk->bkij", bases, bases.conj()))
    measurement, ket = (
        rs.Measurement((site,), np.arange(5)[:, None]),
        bases[0, :, 0] * 0.6 + bases[0, :, 1] * 0.8j,
    )
    counts = np.rint(1e5 * measurement.forward(np.outer(ket, ket.conj())))
    rs.save(rs.Dataset(measurement, counts), tmp_path / "q.npz")
    np.save(tmp_path / "t.npy", ket)
    assert command("report q.npz --target t.npy --resamples 10 --no-check")["fidelity"] > 0.999


def test_limits_come_before_the_work(command, tmp_path, monkeypatch):
    (tmp_path / "a.qasm").write_text("OPENQASM 2.0;\nqreg q[600];\nqreg r[4000000000];")
    assert "at most 1,000" in command("run overlapping --state a.qasm", status=2)
    (tmp_path / "a.csv").write_text(lines("setting,outcome,counts", [("Z" * 900, "1" * 900, 3)]))
    assert "needs 9 settings" in command("fit a.csv", status=2)
    monkeypatch.setattr(sheet, "MOST_ROWS", 1)
    monkeypatch.setattr(sheet, "text_rows", None)
    assert "limit" in command("fit a.csv", status=2)


def test_a_transpiled_circuit_says_where_its_qubits_went():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    placed = transpile(circuit, coupling_map=CouplingMap.from_line(4), initial_layout=[3, 2])
    assert "on the wires 3, 2" in rs.prepare(placed).notes[0]
