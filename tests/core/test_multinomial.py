import numpy as np
import pytest
from scipy.stats import chi2

from rhoscope.core.numerics import multinomial


@pytest.mark.parametrize("outcomes", [2, 27, 64])
@pytest.mark.parametrize("most_shots", [2, 500])
def test_large_tables_are_multinomial_on_any_number_of_cores(outcomes, most_shots, monkeypatch):
    monkeypatch.setattr(multinomial, "_LARGE_TABLE", 1)
    monkeypatch.setattr(multinomial, "_SHOTS_AT_ONCE", 10)
    rng, repeats = np.random.default_rng(outcomes), 300
    probabilities = rng.uniform(1, 3, (1, 40, outcomes)) * (rng.random((40, outcomes)) < 0.7)
    probabilities[0, np.arange(40), rng.integers(outcomes, size=40)] = 2
    probabilities /= probabilities.sum(axis=-1, keepdims=True)
    shots = rng.integers(most_shots + 1, size=40)

    def drawn(cores):
        monkeypatch.setattr("rhoscope.core.support.threads._cores", lambda: cores)
        return multinomial.multinomial_tables(
            shots, probabilities, repeats, np.random.default_rng(1)
        )

    tables, means = drawn(2), repeats * shots[:, None] * probabilities[0]
    assert np.array_equal(tables, drawn(1))
    assert (tables.sum(axis=-1) == shots).all() and not tables[:, means == 0].any()
    seen, means = tables.sum(axis=0)[means > 0], means[means > 0]
    p_value = chi2.sf(((seen - means) ** 2 / means).sum(), len(means) - np.count_nonzero(shots))
    assert 1e-3 < p_value < 1 - 1e-3
