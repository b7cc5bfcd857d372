"""The learner's phases, and the one table of what leads from each to the next."""

from __future__ import annotations

import enum


class Phase(str, enum.Enum):
    """What the learner is doing."""

    IDLE = 'idle'
    COLLECTING = 'collecting'
    READY = 'ready'
    SWITCHING = 'switching'
    WATCHING = 'watching'
    DEPLOYED = 'deployed'
    REFUSED = 'refused'
    ROLLED_BACK = 'rolled_back'


class Event(enum.Enum):
    """What can happen to the learner."""

    START = 'probing is asked for'
    CANCEL = 'probing is called off'
    OFFER = 'a gain is offered to the controllers'
    DECREE = 'a gain is ordered while no controller runs'
    ROLLBACK = 'an offer is withdrawn, or a switch undone'
    LEARNED = 'the data gave a gain'
    REFUSED = 'the data gave none'
    NO_BETTER = 'the gain in force does as well as the new one'
    SWITCHED = 'all acknowledged the learned gain'
    LAPSED = 'not all did in time'
    GIVEN_SWITCHED = "all acknowledged the user's gain, for which there is no prediction"
    GIVEN_LAPSED = "not all acknowledged the user's gain in time"
    PASSED = 'the fleet behaved as predicted'
    ADOPTED = 'the fleet has a gain in force that this learner did not order'


_AT_REST = {
    Event.START: Phase.COLLECTING,
    Event.OFFER: Phase.SWITCHING,
    Event.DECREE: Phase.DEPLOYED,
    Event.LEARNED: Phase.READY,
    Event.REFUSED: Phase.REFUSED,
}
_UNDOABLE = {**_AT_REST, Event.ROLLBACK: Phase.ROLLED_BACK}

# An event that is missing from a phase's row cannot happen in it, and a call for it is refused.
TRANSITIONS: dict[Phase, dict[Event, Phase]] = {
    Phase.IDLE: {**_UNDOABLE, Event.ADOPTED: Phase.DEPLOYED},
    Phase.COLLECTING: {
        Event.START: Phase.COLLECTING,
        Event.CANCEL: Phase.IDLE,
        Event.ROLLBACK: Phase.ROLLED_BACK,
        Event.LEARNED: Phase.READY,
        Event.REFUSED: Phase.REFUSED,
        Event.NO_BETTER: Phase.DEPLOYED,
    },
    Phase.READY: _UNDOABLE,
    Phase.SWITCHING: {
        Event.ROLLBACK: Phase.ROLLED_BACK,
        Event.SWITCHED: Phase.WATCHING,
        Event.LAPSED: Phase.READY,
        Event.GIVEN_SWITCHED: Phase.DEPLOYED,
        Event.GIVEN_LAPSED: Phase.IDLE,
    },
    Phase.WATCHING: {
        Event.OFFER: Phase.SWITCHING,
        Event.ROLLBACK: Phase.ROLLED_BACK,
        Event.PASSED: Phase.DEPLOYED,
        Event.ADOPTED: Phase.DEPLOYED,
    },
    Phase.DEPLOYED: _UNDOABLE,
    Phase.REFUSED: _UNDOABLE,
    Phase.ROLLED_BACK: _AT_REST,
}
