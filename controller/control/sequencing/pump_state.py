"""Each pump's state, as a table.

A state changes on what is read back from the drive or on what the guard let through, never on what was merely wanted.
A pair of state and signal that is not in the table changes nothing.
"""

from enum import StrEnum


class State(StrEnum):
    LOST = "lost"  # its drive cannot be read; every pump begins here
    HAND = "hand"  # in hand or off at the panel, or run by another master: left alone
    STOPPED = "stopped"
    STARTING = "starting"
    RUNNING = "running"
    STOPPING = "stopping"
    TRIPPED = "tripped"  # by its drive, by the guard, or by failing to obey; waits to be tried again
    RESETTING = "resetting"
    LOCKED_OUT = "locked_out"  # until an operator resets it


class Signal(StrEnum):
    # Read back.
    SILENCE = "silence"
    LOCAL = "local"
    FAULT = "fault"
    IDLE = "idle"
    TURNS = "turns"
    AT_SPEED = "at speed"  # has reached its least speed, and its valve is open
    UNASKED = "turns unasked"  # while it is being told to stop
    # Sent.
    START = "start"
    STOP = "stop"
    RESET = "reset"
    # Judged.
    FAILURE = "failure"
    WAITED = "waited"
    GIVE_UP = "give up"
    RELEASE = "release"


_ANYWHERE = {Signal.SILENCE: State.LOST, Signal.LOCAL: State.HAND}
_FAILS = {Signal.FAULT: State.TRIPPED, Signal.FAILURE: State.TRIPPED}
_AS_FOUND = {
    Signal.IDLE: State.STOPPED,
    Signal.TURNS: State.RUNNING,
    Signal.AT_SPEED: State.RUNNING,
    Signal.UNASKED: State.STOPPING,
    Signal.FAULT: State.TRIPPED,
}

TRANSITIONS: dict[State, dict[Signal, State]] = {
    State.LOST: _ANYWHERE | _AS_FOUND,
    State.HAND: _ANYWHERE | _AS_FOUND,
    State.STOPPED: _ANYWHERE | _AS_FOUND | {Signal.START: State.STARTING, Signal.GIVE_UP: State.LOCKED_OUT},
    State.STARTING: _ANYWHERE | _FAILS | {Signal.AT_SPEED: State.RUNNING, Signal.STOP: State.STOPPING},
    State.RUNNING: _ANYWHERE | _FAILS | {Signal.IDLE: State.STOPPED, Signal.STOP: State.STOPPING},
    State.STOPPING: _ANYWHERE | _FAILS | {Signal.IDLE: State.STOPPED},
    State.TRIPPED: _ANYWHERE
    | {Signal.RESET: State.RESETTING, Signal.WAITED: State.STOPPED, Signal.GIVE_UP: State.LOCKED_OUT},
    State.RESETTING: _ANYWHERE | {Signal.IDLE: State.STOPPED, Signal.FAILURE: State.TRIPPED},
    State.LOCKED_OUT: _ANYWHERE | {Signal.RELEASE: State.TRIPPED},
}

DRIVEN = (State.STARTING, State.RUNNING)
FAULTED = (State.TRIPPED, State.RESETTING, State.LOCKED_OUT)
