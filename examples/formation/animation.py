"""Draw finished runs from above, side by side, as a GIF: from the drivers' true motion."""

import argparse
import json
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from examples.formation.motion import Motion
from examples.formation.show import SHOWS
from lqr_learning.fleet import load_fleet

# Each act's caption, first and last event, number of frames, and colour.
ACTS = (
    ('Probing, with no model', 'collecting', 'watching', 25, '#e69f00'),
    ('The learned law takes the formation', 'watching', 'moving', 55, '#009e73'),
    ('Following a moving goal', 'moving', 'slowed', 35, '#009e73'),
    ('One robot is slowed', 'slowed', 'end', 15, '#0072b2'),
)
FRAME_MS, COLOURS = 90, 24
PANEL = 3.6  # inches, at 100 pixels each
RADIUS, MARGIN = 0.12, 0.3  # m
TRAIL = 8.0  # s


class Panel:
    """One run."""

    def __init__(self, axes, out):
        result = json.loads((out / 'result.json').read_text())
        if 'moving' not in result['events']:
            raise SystemExit(f'{out}: that run deployed no gain, so there is nothing to draw.')
        self.axes, self.show = axes, SHOWS[result['example']]
        self.fleet = load_fleet(result['fleet'])
        self.motion = Motion(self.show, self.fleet, out, result['events'])

    def draw(self, first, last, share, colour):
        axes, motion, agents = self.axes, self.motion, self.fleet.agents
        now = (1 - share) * motion.events[first] + share * motion.events[last]
        start, k = np.searchsorted(motion.time[:-1], [now - TRAIL, now])
        xy = motion.poses[..., :2]
        low, high = xy.min(axis=(0, 1)), xy.max(axis=(0, 1))
        (x, y), half = (low + high) / 2, (high - low).max() / 2 + MARGIN
        axes.clear()
        axes.set(xlim=(x - half, x + half), ylim=(y - half, y + half), xticks=[], yticks=[])
        axes.set_aspect('equal')
        axes.spines[:].set_color('0.8')
        axes.set_xlabel(f'{self.show.title}, {now:.0f} s', fontsize=10)
        axes.plot(*motion.goal[:, :2].T, ':', color='0.7', linewidth=1)
        axes.plot(*motion.goal[k, :2], '*', color='0.2', markersize=9)
        axes.plot(*motion.places[k, :, :2].T, '+', color='0.2', zorder=4)
        index = {agent.name: i for i, agent in enumerate(agents)}
        for i, agent in enumerate(agents):
            for other in agent.hears:
                axes.plot(*xy[k, [i, index[other]]].T, color='0.8', linewidth=1, zorder=1)
            axes.plot(*xy[start : k + 1, i].T, color=colour, linewidth=1, alpha=0.5)
            self._draw_robot(xy[k, i], motion.poses[k, i, 3], bool(agent.base), colour)

    def _draw_robot(self, centre, heading, wheeled, colour):
        def towards(angle):
            return centre + RADIUS * np.array([np.cos(heading + angle), np.sin(heading + angle)])

        if wheeled:
            self.axes.add_patch(Circle(centre, RADIUS, color=colour, zorder=2))
            self.axes.plot(*np.transpose([centre, towards(0)]), color='white', zorder=3)
        else:
            for angle in np.radians([45, 135, 225, 315]):
                self.axes.add_patch(Circle(towards(angle), RADIUS / 2, color=colour, zorder=2))


def animate(runs, gif):
    figure = Figure(figsize=(PANEL * len(runs), PANEL + 0.4), dpi=100)
    figure.subplots_adjust(left=0.02, right=0.98, bottom=0.08, top=0.9, wspace=0.04)
    canvas, (row,) = FigureCanvasAgg(figure), figure.subplots(1, len(runs), squeeze=False)
    panels = [Panel(axes, out) for axes, out in zip(row, runs, strict=True)]
    frames = []
    for caption, first, last, count, colour in ACTS:
        figure.suptitle(caption)
        for step in range(count):
            for panel in panels:
                panel.draw(first, last, step / count, colour)
            canvas.draw()
            frames.append(np.array(canvas.buffer_rgba())[..., :3])
    # With one palette for all frames, the file holds only what changes between them.
    palette = Image.fromarray(np.vstack(frames[::10])).quantize(COLOURS, Image.MAXCOVERAGE)
    head, *rest = (Image.fromarray(f).quantize(palette=palette, dither=0) for f in frames)
    head.save(gif, save_all=True, append_images=rest, duration=FRAME_MS, loop=0, optimize=True)


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('runs', nargs='+', type=Path, help="each run's folder")
    parser.add_argument('--gif', type=Path, default=Path('runs/formation.gif'))
    animate(**vars(parser.parse_args()))
