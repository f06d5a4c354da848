"""The default backend."""

from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.backends.configurable import Configurable
from qdqaem.estep.exact import exact_weights
from qdqaem.estep.question import Question
from qdqaem.estep.states import exact_states
from qdqaem.estep.weights import Weights
from qdqaem.mixers import Mixer


class ExactBackend(Configurable):
    """The exact E step, compiled, vectorised across points, and threaded for large calls.

    A point costs O(K) for the ring, the complete mixer and any multiple of either, and up to O(K³)
    for other mixers, less if they are sparse. At Γ = 0 this is a softmax. For K ≤ 256, βΓ ≤ 100
    and any energies, weights are within 1e-9 of the truth and never negative; the error of a far
    state's small weight shrinks with its gap. No point's result depends on the other points or on
    the number of threads.

    Fortran-ordered float64 energies are read in place. Responsibilities have that order too.
    """

    name = "exact"
    blockwise = True

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        """Compute the E step for (N, K) energies; see `WeightBackend.weights`."""
        return exact_weights(energies, beta=beta, gamma=gamma, mixer=mixer)

    def density_matrices(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Array:
        """Return each row's thermal state, (N, K, K); see `WeightBackend`."""
        return exact_states(Question.checked(energies, beta, gamma, mixer))

    def __repr__(self) -> str:
        return "ExactBackend()"
