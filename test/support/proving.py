"""The plants of the proving ground, which lies beside the checkout."""

import importlib.util
from functools import cache

import pytest

from support.data import DATA
from support.learning import gain_of

SOURCE = DATA.parent / 'proving' / 'process.py'
needs_proving = pytest.mark.skipif(not SOURCE.is_file(), reason='../shared/proving is absent')


def plants(name):
    """Return the module `process` or `robots`."""
    spec = importlib.util.spec_from_file_location(f'proving_{name}', SOURCE.with_stem(name))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def column():
    """Return Wood and Berry's column."""
    return plants('process').WoodBerry()


def turtles(seed, **changes):
    """Return differential drives that must cross a room."""
    return plants('robots').Turtles(seed, **changes)


@cache
def turtles_gain(seed, **changes):
    """Return the law that is learned from one of their logs."""
    plant = turtles(seed, **changes)
    return gain_of(plant.fleet(), plant.record(seed))


@cache
def column_gain(safe=None):
    """Return the law that is learned from a day's log, with `safe` on both valves if given."""
    plant = column()
    declared = plant.fleet()
    for agent in declared['agents'].values() if safe else ():
        agent['inputs'][0]['safe'] = safe
    return gain_of(declared, plant.record())
