"""Count a problem's runs on a meter, for those who watch its progress."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from lowerprev.arrays import Array
from lowerprev.problem.calls import Gamble
from lowerprev.problem.events import each_function, functions
from lowerprev.problem.statement import Problem
from lowerprev.running.pointwise import AUDIENCE, sitting
from lowerprev.running.progress import Meter, metered


@contextlib.contextmanager
def attended(
    problems: list[Problem], progress: bool | None
) -> Iterator[tuple[list[Problem], Meter]]:
    """One call of the library: its problems, and the meter whose `total` the caller must raise."""
    with metered(progress) as meter, sitting():
        yield [_counted(own, meter) if meter else own for own in problems], meter or Meter()


def _counted(problem: Problem, meter: Meter) -> Problem:
    gamble = problem.gamble
    # A point counts once, however many limit states it is given to.
    share = 1 / len(functions(gamble))
    return replace(problem, gamble=each_function(gamble, lambda f: _Counted(f, meter, share)))


class _Counted:
    def __init__(self, function: Gamble, meter: Meter, share: float) -> None:
        self.__wrapped__, self._meter, self._share = function, meter, share

    def __call__(self, x: Array) -> Any:
        meter, share = self._meter, self._share
        end = meter.done + len(x) * share

        def tick(recalled: bool) -> None:
            if meter.done + share / 2 < end:
                meter.done += share
                meter.recalled += share * recalled

        token = AUDIENCE.set(AUDIENCE.get()._replace(tick=tick))
        try:
            values = self.__wrapped__(x)
        finally:
            AUDIENCE.reset(token)
        meter.done = end
        return values
