"""Work runs at once, waits its turn or is refused, by its effort. It stops when nobody waits for it any longer.

So large requests can neither fill the memory nor crowd out small ones.
"""

import gc
import math
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from threading import Condition

from app.engine.work import Effort, in_hand
from app.errors import Invalid, Problem, TooBusy
from app.services.memory import release_freed, spare_megabytes
from app.settings import Settings

BRIEF = Effort(seconds=0.3, megabytes=100)
"""Work within both of these takes no turn."""
LONG = Effort(seconds=math.inf)
"""Of work whose size shows only as it is done."""
MOST_WAITING = 20
"""Each holds one of the server's 40 threads."""
SHARED_MEMORY = 0.5
"""Work that runs side by side keeps within this share of the spare memory."""
LOOK_SECONDS = 0.05
AS_A_JOB = "A large plan can be made as a job, with `POST /v1/models/{name}/plan-jobs`."


@dataclass
class Caller:
    has_left: Callable[[], bool]
    since: float | None = None
    """When the first work began that may be stopped. All that follows it shares one deadline."""


caller: ContextVar[Caller | None] = ContextVar("caller", default=None)
"""Set for a request. A job has none, and so no deadline."""


class Stopped(Exception):
    """Carries its problem past all that would hold a line or try another way for one."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem


@dataclass(eq=False)
class Turn:
    turns: "Turns"
    caller: Caller | None
    outer_checkpoint: Callable[[], None]
    megabytes: float = 0
    is_waiting: bool = False

    def checkpoint(self) -> None:
        self.outer_checkpoint()
        if self.caller is None or (seconds := time.monotonic() - (self.caller.since or 0)) < LOOK_SECONDS:
            return
        if self.caller.has_left():
            raise Stopped(Invalid("caller_left", "The connection closed before the answer was ready. Wait longer."))
        if seconds > (most := self.turns.settings.deadline_seconds):
            detail = (
                f"The answer was not ready within {most:g} seconds. Ask for fewer items at a time, or raise "
                f"FRACTILE_DEADLINE_SECONDS. {AS_A_JOB}"
            )
            raise Stopped(_busy() if self.is_waiting else Invalid("deadline_passed", detail))


_current: ContextVar[Turn | None] = ContextVar("turn", default=None)


def expect(effort: Effort) -> None:
    """Tells what the work in hand will take, now that more is known. It may have to wait for that."""
    if (turn := _current.get()) is not None and (effort.seconds > BRIEF.seconds or effort.megabytes > BRIEF.megabytes):
        turn.turns.wait_for_room(turn, effort.megabytes)


class Turns:
    """Those that run and those that wait stand in one line, in the order in which they came."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._line: list[Turn] = []
        self._changed = Condition()
        self._spare = 0.0
        """The megabytes there were when no other work last ran."""

    @contextmanager
    def take(self, effort: Effort, *, may_stop: bool = True) -> Iterator[None]:
        """Within another turn it is part of that. Work that stores something must not stop half way."""
        if _current.get() is not None:
            expect(effort)
            yield
            return
        outer = in_hand()
        turn = Turn(self, caller.get() if may_stop else None, outer.checkpoint)
        if turn.caller is not None:
            turn.caller.since = turn.caller.since or time.monotonic()
        token = _current.set(turn)
        try:
            with replace(outer, checkpoint=turn.checkpoint).in_hand():
                expect(effort)
                yield
        except (Stopped, MemoryError) as error:
            # Its frames hold the work's arrays, and the collector comes seldom.
            traceback.clear_frames(error.__traceback__)
            raise (error.problem if isinstance(error, Stopped) else out_of_memory()) from None
        finally:
            _current.reset(token)
            if turn in self._line:
                with self._changed:
                    self._line.remove(turn)
                    self._changed.notify_all()

    def wait_for_room(self, turn: Turn, megabytes: float) -> None:
        with self._changed:
            if turn not in self._line:
                if sum(other.is_waiting for other in self._line) >= MOST_WAITING:
                    raise Stopped(_busy())
                if not self._line:
                    self._spare = self._measured()
                self._line.append(turn)
            turn.megabytes, turn.is_waiting = max(turn.megabytes, megabytes), True
            self._changed.notify_all()
        while not self._starts(turn):
            turn.checkpoint()
        if megabytes > SHARED_MEMORY * self._spare:
            # It now runs alone, and gets all that earlier work has left behind.
            gc.collect()
            release_freed()
            self._spare = self._measured()
            if megabytes > self._spare:
                raise Stopped(_too_costly(megabytes, self._spare))

    def _measured(self) -> float:
        return min(spare_megabytes(), self.settings.memory_mb or math.inf)

    def _starts(self, turn: Turn) -> bool:
        def has_room() -> bool:
            place = self._line.index(turn)
            others = self._line[:place] + [later for later in self._line[place:] if not later.is_waiting]
            together = turn.megabytes + sum(other.megabytes for other in others)
            return place < self.settings.heavy_requests and (not others or together <= SHARED_MEMORY * self._spare)

        with self._changed:
            turn.is_waiting = not self._changed.wait_for(has_room, LOOK_SECONDS)
            return not turn.is_waiting


def out_of_memory() -> TooBusy:
    detail = "The server ran out of memory for this request. Try again, ask for less at a time, or give it more memory."
    return TooBusy("out_of_memory", detail)


def _busy() -> TooBusy:
    return TooBusy("server_busy", "Too many large requests are waiting. Try again, or send fewer at once.")


def _too_costly(megabytes: float, spare: float) -> Invalid:
    detail = (
        f"This would take about {megabytes:,.0f} MB of memory, and the server has {spare:,.0f} to spare. Ask for fewer "
        "items at a time, or give it more memory. Long times between orders take the most, above all under a budget."
    )
    return Invalid("too_costly", detail)
