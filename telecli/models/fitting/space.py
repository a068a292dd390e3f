"""A model's parameters, their ranges, and the coordinates in which they are searched."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from telecli.errors import Fault, InputError

LARGEST_CORRELATION = 0.999  # in a search


class Transform(Enum):
    """From a parameter's value to the scale on which it is searched and its interval is built."""

    NONE = "own"
    LOG = "log"
    ATANH = "atanh"
    SQUARE = "squared"  # for a spread, in which a likelihood is flat at 0

    def forward(self, value: float) -> float:
        with np.errstate(all="ignore"):
            match self:
                case Transform.LOG:
                    return np.log(value)
                case Transform.ATANH:
                    return np.arctanh(value)
                case Transform.SQUARE:
                    return np.square(value)
        return value

    def back(self, coordinate: float) -> float:
        with np.errstate(all="ignore"):
            match self:
                case Transform.LOG:
                    return np.exp(coordinate)
                case Transform.ATANH:
                    return np.tanh(coordinate)
                case Transform.SQUARE:
                    return np.sqrt(coordinate)
        return coordinate

    def slope(self, value: float) -> float:
        """The derivative of `back`, at the parameter's value."""
        match self:
            case Transform.LOG:
                return value
            case Transform.ATANH:
                return 1 - value**2
            case Transform.SQUARE:
                return 0.5 / value if value > 0 else 0.0
        return 1.0


@dataclass(frozen=True)
class Parameter:
    """It may equal `low` or `high`, unless the transform sends that end to infinity."""

    name: str
    low: float = -np.inf
    high: float = np.inf
    transform: Transform = Transform.NONE
    searched: tuple[float, float] | None = None  # a narrower range that the search keeps to

    @classmethod
    def positive(cls, name: str, searched: tuple[float, float] | None = None) -> "Parameter":
        return cls(name, 0.0, np.inf, Transform.LOG, searched)

    @classmethod
    def correlation(cls, name: str) -> "Parameter":
        return cls(name, -1.0, 1.0, Transform.ATANH, (-LARGEST_CORRELATION, LARGEST_CORRELATION))

    def allows(self, value: float) -> bool:
        return self.low <= value <= self.high and bool(np.isfinite(self.transform.forward(value)))

    @property
    def range_in_words(self) -> str:
        if np.isfinite([self.low, self.high]).all() and not any(
            map(self.allows, (self.low, self.high))
        ):
            return f"strictly between {self.low:.4g} and {self.high:.4g}"
        ends = []
        if np.isfinite(self.low):
            ends.append(f"{'at least' if self.allows(self.low) else 'above'} {self.low:.4g}")
        if np.isfinite(self.high):
            ends.append(f"{'at most' if self.allows(self.high) else 'below'} {self.high:.4g}")
        return " and ".join(ends) or "finite"


def check_ranges(parameters: Iterable[Parameter], values: Mapping[str, float], key: str) -> None:
    """Refuse the values, given under the config's `key`, that their parameters cannot take."""
    faults = [
        Fault(
            f"the value is {values[p.name]:g}, but it must be {p.range_in_words}.",
            f"{key}.{p.name}",
        )
        for p in parameters
        if p.name in values and not p.allows(values[p.name])
    ]
    if faults:
        raise InputError(faults)


def block(names: Iterable[str], prefix: str) -> np.ndarray:
    """Marks the parameters that are named `prefix.something`."""
    return np.array([name.startswith(f"{prefix}.") for name in names], bool)


class ParameterSpace:
    """Maps between the values of all P parameters and the search coordinates u of the F free ones:

        u = whitening (transform(free values) - origin)

    The others keep their value in `held` (P,). `whitening` (F, F) gives coefficients a common
    scale, and must leave bounded parameters alone. With `centred`, u is 0 at `held`.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        held: np.ndarray,
        free: np.ndarray,
        whitening: np.ndarray | None = None,
        *,
        centred: bool = False,
    ) -> None:
        self.parameters, self.held, self.free = tuple(parameters), held, free
        self.names = tuple(parameter.name for parameter in parameters)
        self._searched = [self.parameters[position] for position in np.flatnonzero(free)]
        self.free_names = np.array([parameter.name for parameter in self._searched], str)
        self._transforms = {
            position: parameter.transform
            for position, parameter in enumerate(self._searched)
            if parameter.transform is not Transform.NONE
        }
        size = len(self._searched)
        self._whitening = np.eye(size) if whitening is None else whitening
        self._basis = np.linalg.inv(self._whitening)
        self._origin = self._transformed(held[free]) if centred else np.zeros(size)
        self.bounds = self.narrowed({})

    def unpack(self, values: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, values, strict=True))

    def to_search(self, values: np.ndarray) -> np.ndarray:
        return self._whitening @ (self._transformed(values[self.free]) - self._origin)

    def from_search(self, u: np.ndarray) -> np.ndarray:
        searched = self._origin + self._basis @ u
        for position, transform in self._transforms.items():
            searched[position] = transform.back(searched[position])
        values = np.array(self.held, float)
        values[self.free] = searched
        return values

    def jacobian(self, u: np.ndarray) -> np.ndarray:
        """d values / d u, (P, F). The rows of held parameters are 0."""
        searched, slopes = self.from_search(u)[self.free], np.ones(len(u))
        for position, transform in self._transforms.items():
            slopes[position] = transform.slope(searched[position])
        jacobian = np.zeros((len(self.free), len(u)))
        jacobian[self.free] = slopes[:, None] * self._basis
        return jacobian

    def narrowed(self, ranges: Mapping[str, tuple[float, float]]) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds on u, with `ranges` in place of the named parameters' own."""
        ends = [ranges.get(p.name) or p.searched or (p.low, p.high) for p in self._searched]
        lower, upper = np.array(ends, float).reshape(-1, 2).T
        return self._transformed(lower) - self._origin, self._transformed(upper) - self._origin

    def on_bound(self, u: np.ndarray) -> np.ndarray:
        lower, upper = self.bounds
        return (u <= lower) | (u >= upper)

    def _transformed(self, searched: np.ndarray) -> np.ndarray:
        coordinates = np.array(searched, float)
        for position, transform in self._transforms.items():
            coordinates[position] = transform.forward(coordinates[position])
        return coordinates
