"""The promises under random calls, restarts and faults. `benchmarks.protocol` runs longer."""

from collections import Counter

from hypothesis import settings
from hypothesis.stateful import run_state_machine_as_test
from support.fleet_machine import PROMISES, FleetMachine
from support.hosts import Hosts


def test_no_sequence_breaks_a_promise():
    tally = Counter()
    budget = settings(max_examples=15, stateful_step_count=30)
    run_state_machine_as_test(lambda: FleetMachine(Hosts, tally=tally), settings=budget)
    assert all(tally[promise] for promise in PROMISES)
