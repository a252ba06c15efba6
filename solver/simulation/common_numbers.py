"""Random numbers that let strategies be compared on the very same machines."""

from collections import defaultdict

import numpy as np

from solver.core.arrays import Floats, Ints


class CommonNumbers:
    """Uniform numbers that depend only on the seed, the run, the purpose and how many came before.

    A machine's third spell in a state is then equally long under every policy that is compared.
    Each `copies` consecutive runs are one machine, and get the same numbers.
    """

    def __init__(self, seed: int, runs: int, copies: int = 1) -> None:
        self._seed = seed
        self._counts: dict[str, Ints] = defaultdict(lambda: (np.arange(runs) // copies) << 32)
        self._keys: dict[str, np.uint64] = {}

    def draw(self, purpose: str, runs: Ints) -> Floats:
        """The next number for this purpose in each of the runs (R,), strictly within 0 and 1."""
        self._counts[purpose][runs] += 1
        if purpose not in self._keys:
            sequence = np.random.SeedSequence([self._seed, *purpose.encode()])
            self._keys[purpose] = sequence.generate_state(1, np.uint64)[0]
        key = self._keys[purpose]
        # SplitMix64, which can be evaluated at any position of its sequence.
        bits = key + self._counts[purpose][runs].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits = bits ^ (bits >> np.uint64(31))
        return np.asarray(((bits >> np.uint64(12)) + 0.5) / 2**52)
