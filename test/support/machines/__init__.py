"""Nonlinear machines with hidden states. They share no code with the package."""

from support.machines.cart_poles import CartPoles
from support.machines.drones import Drones
from support.machines.motors import Motors
from support.machines.rooms import Rooms
from support.machines.tanks import Tanks

MACHINES = {
    machine.name: machine
    for machine in (
        Tanks(minimum_phase=True),
        Tanks(minimum_phase=False),
        Rooms(5),
        Motors(),
        CartPoles(),
        Drones(),
    )
}
