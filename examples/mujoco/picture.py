"""Draw a run of the demo from the driver's log of the true motion, as `booms.png`.

With --render it adds MuJoCo's view of three moments, which needs OpenGL.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

MOMENTS = {'caught': 'first gain', 'watching': 'final gain', 'pushed': 'push'}


def read_run(out):
    """Return time, angles, torques and events, counted from the first torque."""
    log = np.loadtxt(out / 'motion.csv', delimiter=',', skiprows=1)
    log = log[np.argmax(log[:, 7:].any(axis=1)) :]
    events = json.loads((out / 'events.json').read_text())
    start = log[0, 0]
    return log[:, 0] - start, log[:, 1:4], log[:, 7:], {k: t - start for k, t in events.items()}


def draw(out, render=False):
    time, angles, torques, events = read_run(out)
    figure = Figure(figsize=(9, 5.6 if render else 4), layout='constrained')
    rows = [['angle'] * 3, ['torque'] * 3]
    axes = figure.subplot_mosaic([['a', 'b', 'c'], *rows] if render else rows)
    axes['angle'].plot(time, angles, label=['left', 'middle', 'right'])
    axes['angle'].set(ylabel='angle (rad)', xticklabels=[])
    axes['angle'].legend(frameon=False, loc='upper left')
    axes['torque'].plot(time, torques, linewidth=0.8)
    axes['torque'].set(ylabel='torque (N m)', xlabel='seconds since the brakes opened')
    for name in 'angle', 'torque':
        axes[name].set_xlim(0, time[-1])
        axes[name].spines[['top', 'right']].set_visible(False)
        for event in MOMENTS.keys() & events:
            axes[name].axvline(events[event], color='0.5', linestyle=':')
    for event in MOMENTS.keys() & events:
        place = {'xy': (events[event], 1.02), 'xycoords': ('data', 'axes fraction')}
        axes['angle'].annotate(MOMENTS[event], ha='center', **place)
    if render:
        lean, pushed = np.abs(angles).max(axis=1), time > events['pushed']
        frames = {
            'falling, and caught': np.argmax(lean * ~pushed),
            'pushed': np.argmax(lean * pushed),
            'held': len(time) - 1,
        }
        for name, (title, index) in zip('abc', frames.items(), strict=True):
            axes[name].imshow(view(angles[index]))
            axes[name].set_title(f'{time[index]:.1f} s: {title}', fontsize=10)
            axes[name].set_axis_off()
    figure.savefig(out / 'booms.png', dpi=120)


def view(angles):
    import mujoco

    model = mujoco.MjModel.from_xml_path(str(Path(__file__).with_name('booms.xml')))
    data = mujoco.MjData(model)
    data.qpos[:] = angles
    mujoco.mj_forward(model, data)
    with mujoco.Renderer(model, 720, 1280) as renderer:
        renderer.update_scene(data, camera='front')
        return renderer.render()


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('out', type=Path, help="the run's folder")
    parser.add_argument('--render', action='store_true')
    draw(**vars(parser.parse_args()))
