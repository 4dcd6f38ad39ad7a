"""Which axis of a channel file is which."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations

Names = tuple[str, ...]  # one for each axis that is longer than 1
KNOWN = {
    "Sionna": "block,block,antenna,user,user,block,subcarrier",
    "DeepMIMO": "user,block,antenna,subcarrier",
    "QuaDRiGa": "antenna,user,subcarrier,block",
}


@dataclass(frozen=True)
class Axes:
    """An array's shape, and what a system needs of it."""

    shape: tuple[int, ...]
    real: bool
    antennas: int
    users: int
    widths: tuple[int, ...]  # what OFDM allows for the number of subcarriers; empty for a flat system

    @property
    def long(self) -> list[int]:
        return [axis for axis, length in enumerate(self.shape) if length > 1]

    def count(self, names: Names, name: str) -> int:
        """Several axes of one name are merged, such as an array's rows and columns."""
        return math.prod(self.shape[axis] for axis, x in zip(self.long, names, strict=True) if x == name)

    def fitting(self, layouts: Iterable[Sequence[str]]) -> list[Names]:
        """The readings that suit the system: those with just its users if there are any, or else pools."""
        found = [
            names
            for names in dict.fromkeys(names for layout in layouts for names in self._placed(layout))
            if self.count(names, "antenna") == self.antennas
            and self.count(names, "user") >= self.users
            and ("iq" not in names or (self.real and self.count(names, "iq") == 2))
            and (not self.widths or self.count(names, "subcarrier") in self.widths)
        ]
        return [names for names in found if self.count(names, "user") == self.users] or found

    def _placed(self, layout: Sequence[str]) -> Iterator[Names]:
        """A layout may leave out axes of length 1, or end with some that MATLAB has dropped."""
        for named in combinations(range(max(len(self.shape), len(layout))), len(layout)):
            if set(self.long) <= set(named):
                yield tuple(layout[named.index(axis)] for axis in self.long)

    def known(self) -> dict[Names, str]:
        """The fitting layouts of known programs."""
        return {
            names: f"{layout} (as {program} writes them)"
            for program, layout in KNOWN.items()
            if layout.count(",") + 1 == len(self.shape)
            for names in self.fitting([layout.split(",")])
        }

    def advice(self, but: Names | None = None) -> str:
        """The options that would read the array."""
        found = self.known()
        roles = ["antenna", "user", *["subcarrier"] * bool(self.widths)]
        others = self.fitting(self._layouts([*roles, "iq"])) if self.real else []
        for names in [x for x in others if "iq" in x] or self.fitting(self._layouts(roles)):
            found.setdefault(names, ",".join(names))
        return " or ".join([f"--channel-axes {text}" for names, text in found.items() if names != but][:3])

    def _layouts(self, roles: list[str]) -> Iterator[list[str]]:
        """Every choice of axes for the `roles`, and of one that the array lacks. The rest count blocks."""
        axes = range(len(self.shape) + 1)
        for chosen in permutations(axes, len(roles)):
            yield [roles[chosen.index(axis)] if axis in chosen else "block" for axis in axes]


def in_words(lengths: Iterable[int], names: Iterable[str]) -> str:
    """
    >>> in_words((64, 1, 2), ("antenna", "user", "iq"))
    '64 antennas × 1 user × I and Q'
    """
    counted = zip(lengths, names, strict=True)
    return " × ".join("I and Q" if name == "iq" else f"{n} {name}{'s' * (n != 1)}" for n, name in counted)
