"""Any other ket, by sampled Pauli words (Flammia and Liu, Phys. Rev. Lett. 106, 230501).

The projector is the sum of c_P P / 2^n, and a word is drawn with the chance c_P^2 / 2^n. It is
measured with Z in place of each I. That setting also measures every word that has the same X and Y,
so all of those are used: the score is their part of the projector, over the chance of them all. For
W this divides the variance by about n / 2.
"""

import itertools
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from rhoscope.circuits.dfe.terms import USUAL_DRAWS, OtherTarget, Scheme, Term, signs_of
from rhoscope.core.data.counts import shots_of
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.numerics.coordinates import Kronecker, coordinates
from rhoscope.core.povm.pauli import PAULI_SITE, basis_indices
from rhoscope.mpo.operator import MPO
from rhoscope.mpo.sampling import sample_mpo

_MEASURED = np.array([[0.0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 1]])
"""Which of I, X, Y and Z each of the settings X, Y and Z stands for."""
_NEVER = 1e-20
"""A chance, against that of the likeliest setting, that is rounding error."""
_TRIAL_SHOTS = 4000
"""Simulated on a wide target, to learn how large its scores are."""


def _words(settings: Array) -> list[str]:
    return ["".join(row) for row in np.array(list("XYZ"))[settings]]


class Paulis(Scheme):
    name = "sampled Paulis"

    @abstractmethod
    def log_chance(self, letters: Array) -> float:
        """That of drawing this setting. Raises `OtherTarget` if it has none."""

    def signature(self, words: Sequence[str]) -> float:
        return sum(map(self.log_chance, basis_indices(words[:USUAL_DRAWS], "XYZ")))


class DenseKet(Paulis):
    """A ket small enough for all of its 4^n coefficients."""

    def __init__(self, ket: Array) -> None:
        self.width, self._ket = len(ket).bit_length() - 1, ket
        # Their squares add up to 1.
        self._coefficients = coordinates((2,) * self.width).of(np.outer(ket, ket.conj()))
        self._chances = Kronecker([_MEASURED] * self.width)(self._coefficients**2)
        self._chances[self._chances < _NEVER * self._chances.max()] = 0
        self.bound = self._largest_schmidt_weight()

    def _largest_schmidt_weight(self) -> float | None:
        tensor, weights = self._ket.reshape((2,) * self.width), [0.0 if self.width > 1 else 1.0]
        for size in range(1, self.width // 2 + 1):
            for part in itertools.combinations(range(self.width), size):
                matrix = np.moveaxis(tensor, part, range(size)).reshape(2**size, -1)
                weights.append(float(np.linalg.norm(matrix, 2) ** 2))
        return max(weights) if max(weights) < 1 - 1e-9 else None

    def log_chance(self, letters: Array) -> float:
        if not (chance := self._chances[np.ravel_multi_index(tuple(letters), (3,) * self.width)]):
            raise OtherTarget
        return float(np.log(chance))

    def choose(self, most: int | None, rng: np.random.Generator) -> tuple[list[str], bool]:
        chosen, most = np.flatnonzero(self._chances), most or USUAL_DRAWS
        if sampled := len(chosen) > most:
            ends = np.cumsum(self._chances[chosen])
            chosen = chosen[np.searchsorted(ends, rng.random(most) * ends[-1])]
        return _words(np.column_stack(np.unravel_index(chosen, (3,) * self.width))), sampled

    def terms(self, words: Sequence[str], sampled: bool) -> list[Term]:
        terms, plain = [], np.tile([1.0, -1.0], (self.width, 1))
        for word, letters in zip(words, basis_indices(words, "XYZ"), strict=True):
            chance = np.exp(self.log_chance(letters))
            # Along each axis: the part without that qubit's sign, and the part with it.
            parts = self._coefficients.reshape((4,) * self.width)[
                np.ix_(*([0, 1 + k] for k in letters))
            ]
            for axis in np.flatnonzero(letters < 2):
                np.moveaxis(parts, axis, 0)[0] = 0
            parts = parts.ravel() / (chance * 2 ** (self.width / 2))
            scores = _by_outcome(parts, plain)
            weight = 1 / len(words) if sampled else float(chance)
            score = partial(_dense_score, parts)
            terms.append(Term(word, weight, score, scores.min(), scores.max(), sampled))
        if not sampled and abs(sum(term.weight for term in terms) - 1) > 1e-9:
            raise OtherTarget
        return terms

    def variance(self, words: Sequence[str], sampled: bool) -> float:
        # On a mixed state a score's mean square is 1 over 2^n times the chance of its setting.
        return max(np.count_nonzero(self._chances) / 2**self.width, self.width / 2)


def _by_outcome(parts: Array, signs: Array, derived: int | None = None) -> Array:
    """The score of every outcome; or its derivative by the sign of one qubit."""
    factors = np.stack([np.ones_like(signs), signs], axis=-1)
    if derived is not None:
        factors[derived] = [0, 1]
    return Kronecker(list(factors))(parts)


def _dense_score(parts: Array, bits: Array, signs: Array) -> tuple[Array, Array]:
    outcomes = bits @ 2 ** np.arange(len(signs))[::-1]
    slopes = [_by_outcome(parts, signs, qubit)[outcomes] for qubit in range(len(signs))]
    return _by_outcome(parts, signs)[outcomes], np.column_stack(slopes)


class MpoKet(Paulis):
    """A wide ket whose chain of tensors has a small bond."""

    def __init__(self, chain: MPO, bound: float | None = None) -> None:
        self.width, self.bound, self._state = len(chain.qubits), bound, chain
        self._places = [self.width - 1 - qubit for qubit in chain.qubits]
        self._squares: dict[tuple[str, ...], float] = {}

    @cached_property
    def _tensors(self) -> list[Array]:
        """Of unit norm, and orthogonal from the right, so that words can be drawn from the left."""
        tensors, rest = [], np.ones((1, 1))
        for tensor in reversed(self._state.tensors):
            kept, rest = np.linalg.qr((tensor @ rest.T).reshape(len(tensor), -1).T)
            tensors.append(kept.T.reshape(kept.shape[1], 4, -1))
            rest = rest / np.linalg.norm(rest)
        tensors[-1] = tensors[-1] * rest[0, 0]
        return tensors[::-1]

    def choose(self, most: int | None, rng: np.random.Generator) -> tuple[list[str], bool]:
        most = most or USUAL_DRAWS
        settings, states = np.empty((most, self.width), int), np.ones((most, 1))
        for place, tensor in zip(self._places, self._tensors, strict=True):
            options = np.tensordot(states, tensor, 1)
            chances = (options**2).sum(axis=2)
            ends = np.cumsum(chances, axis=1)
            letters = (ends < rng.random(most)[:, None] * ends[:, -1:]).sum(axis=1)
            settings[:, place] = (letters - 1) % 3
            picked = np.arange(most), letters
            states = options[picked] / np.sqrt(chances[picked])[:, None]
        return _words(settings), True

    def log_chance(self, letters: Array) -> float:
        return self._scaled(letters)[1]

    def _scaled(self, letters: Array) -> tuple[list[Array], float]:
        """Each site's matrices without and with its sign, which multiply to the score."""
        both, joint, log_chance = [], np.ones((1, 1)), 0.0
        for place, tensor in zip(self._places, self._tensors, strict=True):
            letter = letters[place]
            pair = np.array([tensor[:, 0] * (letter == 2), tensor[:, 1 + letter]])
            joint = (pair.swapaxes(1, 2) @ joint @ pair).sum(axis=0)
            if (chance := np.trace(joint)) < _NEVER:
                raise OtherTarget
            joint, log_chance = joint / chance, log_chance + float(np.log(chance))
            both.append(pair / (chance * np.sqrt(2)))
        return both, log_chance

    def _score(self, letters: Array, bits: Array, signs: Array) -> tuple[Array, Array]:
        seen, both = signs_of(bits, signs), self._scaled(letters)[0]
        lefts, right = [np.ones((len(bits), 1))], np.ones((len(bits), 1))
        for place, (plain, signed) in zip(self._places, both, strict=True):
            lefts.append(lefts[-1] @ plain + seen[:, place, None] * (lefts[-1] @ signed))
        slopes = np.empty(seen.shape)
        for site in reversed(range(self.width)):
            place, (plain, signed) = self._places[site], both[site]
            turned = right @ signed.T
            slopes[:, place] = np.vecdot(lefts[site], turned)
            right = right @ plain.T + seen[:, place, None] * turned
        return lefts[-1][:, 0], slopes

    def _bare_terms(self, words: Sequence[str]) -> list[Term]:
        return [
            Term(word, 1 / len(words), partial(self._score, letters), 0, 0, True)
            for word, letters in zip(words, basis_indices(words, "XYZ"), strict=True)
        ]

    def terms(self, words: Sequence[str], sampled: bool) -> list[Term]:
        # A score of mean 1 and mean square m is about m in size, where it is not zero.
        reach = self.variance(words, sampled)
        return [term._replace(least=-reach, most=reach) for term in self._bare_terms(words)]

    def variance(self, words: Sequence[str], sampled: bool) -> float:
        tried = tuple(words[:USUAL_DRAWS])
        if tried not in self._squares:
            each, rng = _TRIAL_SHOTS // len(tried), np.random.default_rng(0)
            operators, letters = [PAULI_SITE.operators] * self.width, basis_indices(tried, "XYZ")
            shots = shots_of(
                sample_mpo(self._state, operators, letters, np.full(len(tried), each), rng)
            )
            plain, total = np.tile([1.0, -1.0], (self.width, 1)), 0.0
            for row, term in enumerate(self._bare_terms(tried)):
                own = shots.settings == row
                total += shots.repeats[own] @ term.score(shots.bits[own], plain)[0] ** 2
            self._squares[tried] = max(total / (each * len(tried)), 1.0)
        return self._squares[tried]
