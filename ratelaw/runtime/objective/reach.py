"""Which unknowns reach an experiment, and which of those reach its dynamics and so need a lane."""

from collections import defaultdict
from collections.abc import Iterable

from ratelaw.compiler.backend.program import Mapping, Period, Program


class Reach:
    """Follows sets of unknowns, as bits, through the assignments of an experiment."""

    def __init__(self, program: Program, unknown_slots: Iterable[int]) -> None:
        self._program = program
        self._start = {slot: 1 << index for index, slot in enumerate(unknown_slots)}
        maps = [program.rates, program.switches.functions]
        maps += [f for event in program.events for f in (event.timing, event.values, event.effect)]
        self._dynamic_slots = {*range(len(program.state_names))}.union(*(f.columns.tolist() for f in maps))

    def follow(self, periods: Iterable[tuple[Period, set[int]]]) -> tuple[int, int]:
        """The dynamic unknowns and all, given each period with the slots that are read in it."""
        program = self._program
        sets = defaultdict(int, self._start)
        dynamic = used = 0
        for index, (period, read) in enumerate(periods):
            _assign(sets, program.changes[period.values])
            for target, (source, _) in period.copies:
                sets[target] = sets[source]
            _assign(sets, program.changes[period.effect])
            if index == 0:
                _assign(sets, program.initial)
            _assign(sets, program.derived)
            for slot in self._dynamic_slots:
                dynamic |= sets[slot]
            for slot in read:
                used |= sets[slot]
        return dynamic, dynamic | used


def _assign(sets: dict[int, int], f: Mapping) -> None:
    new = [0] * f.size
    for row, column in zip(f.rows.tolist(), f.columns.tolist(), strict=True):
        new[row] |= sets[column]
    sets.update(zip(f.targets.tolist(), new, strict=True))
