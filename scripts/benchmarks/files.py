"""Loading time and memory against the size of the file."""

import tempfile
from pathlib import Path

import numpy as np
from benchmarks._timing import in_own_process, released_source, report_ratio

import rhoscope as rs

CODE = """
began = time.perf_counter()
data = rs.load({path!r})
result = dict(seconds=time.perf_counter() - began, rows=int(np.count_nonzero(data.table)))
"""


def main() -> None:
    _, idle = in_own_process("result = {}")
    with tempfile.TemporaryDirectory() as folder:
        for qubits in (6, 7, 8):
            data = rs.run("pauli", np.eye(2**qubits) / 2**qubits, shots=10_000, seed=1)
            path = rs.save(data, Path(folder) / f"{qubits}.csv")
            result, peak = in_own_process(CODE.format(path=str(path)))
            rows, extra = result["rows"], 1e9 * (peak - idle)
            print(
                f"{rows:,} rows: {result['seconds']:.2f} s "
                f"({1e6 * result['seconds'] / rows:.1f} us a "
                f"row), {extra / 1e6:.0f} MB ({extra / rows:.0f} bytes a row)"
            )
        if (source := released_source()) is not None:
            before, _ = in_own_process(CODE.format(path=str(path)), source)
            report_ratio("The largest", result["seconds"], "release 3521293", before["seconds"], 1)
