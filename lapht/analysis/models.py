"""The functions that correlators are fitted to."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Model:
    """A sum of exponentials, perhaps with a constant."""

    exponentials: int
    constant: bool = False

    @property
    def parameters(self) -> int:
        return 2 * self.exponentials + self.constant

    @property
    def names(self) -> list[str]:
        """Energies, then amplitudes."""
        return [f"{letter}{n}" for letter in "EA" for n in range(self.exponentials)] + ["B"] * self.constant

    def terms(self, energies: NDArray, times: NDArray, origin: int, period: int | None, image_sign: int = 1) -> NDArray:
        """[t, term], each to be multiplied by an amplitude. Exponentials are 1 at `origin`, which keeps those sane."""
        with np.errstate(over="ignore"):
            terms = np.exp(-np.outer(times - origin, energies))
            if period:
                terms += image_sign * np.exp(-np.outer(period - times - origin, energies))
        return np.hstack([terms, np.ones((len(times), 1))]) if self.constant else terms


MODELS = {
    "exp": Model(1),
    "two_exp": Model(2),
    "exp_const": Model(1, constant=True),
    "two_exp_const": Model(2, constant=True),
}
