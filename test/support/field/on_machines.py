"""The machines with hidden states, under the same tests as the single loops."""

import copy

import numpy as np

from support.field.experiments import FieldCase, Plan, between, is_usable, setpoint_changes
from support.machines.pid import Pid
from support.rigs import MachineRig
from support.stability import Truth

# The owner's steps last this many times as long as those of the machine's usual probe.
PACE = 10
# A change of setpoint, in tolerances of the machine.
CHANGE = 20


def machine_case(machine, seed, rng):
    """Test a machine: in open loop if it is stable and the test allows, else under its PID."""
    plan, truth = Plan.draw(seed, rng), Truth(*machine.linearized())
    samples = int(min(machine.log_samples * between(rng, 0.4, 1), 3000))
    signals, active = plan.signals(rng, samples, PACE * machine.probe_hold, len(machine.limits))
    declared = copy.deepcopy(machine.fleet)
    declared['cost']['R'] = [plan.effort * weight for weight in declared['cost']['R']]
    states = [state for agent in declared['agents'].values() for state in agent['states']]
    held = [k for k, state in enumerate(states) if state.get('integral')]
    for k in held:
        states[k]['integral'] = plan.integral

    push, shift = np.zeros_like(signals), np.zeros((samples, len(states)))
    if plan.test is setpoint_changes:
        shift[:, held] = CHANGE * machine.tolerance * signals
    else:
        push = machine.probe * signals
    closed = plan.test is setpoint_changes or not truth.is_stable
    upsets = between(rng, 0.1, 1) * machine.upsets(rng, samples)
    test = machine, closed, push, shift
    y, u = _run(*test, upsets, lambda x: machine.measure(x, rng))

    def run_clean():
        return _run(*test, 0 * upsets, lambda x: x[machine.seen, :])[0]

    usable = is_usable(truth, machine.period, active, y, run_clean)
    about = f'{plan}, {"closed" if closed else "open"} loop, {samples} samples'
    arrays = np.arange(samples) * machine.period, y, u
    return FieldCase(declared, arrays, MachineRig(truth, machine), usable, about)


def _run(machine, closed, push, shift, upsets, measure):
    pid, (x, answer) = Pid(machine, machine.pairings[0]), machine.rest
    x, y, u = x[:, None], np.empty_like(shift), np.empty_like(push)
    for k in range(len(y)):
        y[k], u[k] = measure(x)[:, 0], np.clip(answer + push[k], *machine.limits.T)
        if closed:
            answer = pid.step(y[k] - shift[k])
        x = machine.advance(x, u[k, :, None], upsets[k, :, None], machine.period)
    return y, u
