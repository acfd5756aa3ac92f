"""1,000 local observables from 100,000 shadows of 50 qubits, against PennyLane if it is there."""

import time

import numpy as np
from benchmarks._timing import median_seconds, report_ratio

import rhoscope as rs
from rhoscope.core.data.counts import shots_of

QUBITS, SHADOWS, OBSERVABLES = 50, 100_000, 1000


def main() -> None:
    data = rs.run(rs.Shadows(SHADOWS), f"cluster:{QUBITS}", shots=1, seed=1)
    rng, pauli_strings = np.random.default_rng(0), {}
    while len(pauli_strings) < OBSERVABLES:
        size = rng.integers(1, 4)
        first, bases = rng.integers(QUBITS - size + 1), "".join(rng.choice(list("XYZ"), size))
        pauli_strings[("I" * first + bases).ljust(QUBITS, "I")] = None
    ours = median_seconds(lambda: rs.fit_observables(data, list(pauli_strings), estimator="shadow"))
    pooled = median_seconds(lambda: rs.fit_observables(data, list(pauli_strings)))
    print(f"With intervals: {ours:.3g} s for the shadow's means, {pooled:.3g} s for pooled ones")
    try:
        import pennylane
    except (ImportError, AttributeError):
        print("PennyLane cannot be imported, so its row is skipped.")
        return
    settings, bits, _ = shots_of(data.counts)
    shadow = pennylane.ClassicalShadow(
        bits.astype(np.int8), data.measurement.settings[settings].astype(np.int8)
    )
    wires = {wire: wire for wire in range(QUBITS)}
    operators = [
        pennylane.pauli.string_to_pauli_word(pauli_string, wires) for pauli_string in pauli_strings
    ]
    began = time.perf_counter()
    theirs = [float(shadow.expval(operator)) for operator in operators]
    report_ratio("Shadow means", ours, "PennyLane", time.perf_counter() - began, 20)
    means = [
        mean.value
        for mean in rs.fit_observables(data, list(pauli_strings), estimator="shadow").values()
    ]
    print(f"The means differ by at most {np.abs(np.subtract(means, theirs)).max():.1g}")
