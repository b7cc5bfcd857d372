"""Export a gain through the command line, and compile its C header."""

import ctypes
import json
import shutil
import subprocess

import numpy as np
import pytest

from lqr_learning import Gain, save_gain
from lqr_learning.cli.main import main

STRICT = ['-Wall', '-Wextra', '-Werror', '-pedantic', '-Wshadow', '-Wconversion', '-O2']
MODES = ['control', 'fallback', 'safe']
needs_c = pytest.mark.skipif(not shutil.which('cc'), reason='there is no C compiler on PATH')


def export(gain, folder, to, *more):
    source, out = folder / 'gain.json', folder / f'exported.{"h" if to == "c" else to}'
    if isinstance(gain, Gain):
        save_gain(gain, source)
    else:
        source.write_text(json.dumps(gain))
    assert main(['export', str(source), '--to', to, '--out', str(out), *more]) == 0
    return out


def build(header, code):
    """Compile code that uses the header, as C++ and as C, and load the latter."""
    source, library = header.with_name('use.c'), header.with_name('use.so')
    source.write_text(f'#include "{header.name}"\n' * 2 + code + '\n')
    if shutil.which('c++'):
        subprocess.run(['c++', '-xc++', '-std=c++11', *STRICT, '-fsyntax-only', source], check=True)
    command = ['cc', '-std=c99', *STRICT, '-shared', '-fPIC', source, '-o', library, '-lm']
    subprocess.run(command, check=True)
    return ctypes.CDLL(str(library))


def pointer(array):
    return array.ctypes.data_as(ctypes.c_void_p)


CARTS = """
static lqr_a_memory a;
static lqr_b_memory b;
void tick(double *y, double *shift, double *u, int *modes) {
    a.shift_a[0] = b.shift_a[0] = shift[0];
    a.shift_b[0] = b.shift_b[0] = shift[1];
    modes[0] = (int)lqr_a_step(&a, y, y + 1, u);
    modes[1] = (int)lqr_b_step(&b, y + 1, y, u + 1);
}
void stop(int stopped) { a.stopped = b.stopped = stopped; }
"""


class CartFirmware:
    """The compiled header of a law with memory for the two carts."""

    def __init__(self, gain, folder):
        self.library = build(export(gain, folder, 'c'), CARTS)

    def step(self, y, shift=(0, 0)):
        u, modes = np.zeros(2), np.zeros(2, dtype=np.intc)
        y, shift = np.array(y, dtype=float), np.array(shift, dtype=float)
        self.library.tick(pointer(y), pointer(shift), pointer(u), pointer(modes))
        self.modes = {name: MODES[mode] for name, mode in zip('ab', modes, strict=True)}
        return u
