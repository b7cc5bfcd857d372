"""Write settings.md and fleet.schema.json from the settings' declarations."""

import json
from pathlib import Path

from lqr_learning.fleet import Base, Input, Signal, State
from lqr_learning.fleet.schema import SECTIONS, fleet_schema
from lqr_learning.fleet.setting import settings_of

HEAD = """# Settings

Every key of the [fleet file](fleet-file.md). `python docs/make_reference.py` writes this page from
the declarations in `lqr_learning/fleet/`.
"""


def table(title, fields):
    rows = [f'\n## {title}\n', '| Key | Unit | Default | Meaning |', '|---|---|---|---|']
    for field in fields:
        default = '' if field.default is None else f'`{json.dumps(field.default).strip(chr(34))}`'
        unit, meaning = field.metadata['unit'], field.metadata['meaning']
        rows.append(f'| `{field.name}` | {unit} | {default} | {meaning} |')
    return '\n'.join(rows) + '\n'


def files():
    """Return the text of each generated file."""
    common = settings_of(Signal)
    tables = [
        table('Any signal', common),
        table('A state', settings_of(State)[len(common) :]),
        table('An input', settings_of(Input)[len(common) :]),
        table("An agent's `base`", settings_of(Base)),
        *(table(f'`{name}`', settings_of(section)) for name, section in SECTIONS.items()),
    ]
    return {
        'settings.md': HEAD + ''.join(tables),
        'fleet.schema.json': json.dumps(fleet_schema(), indent=1, ensure_ascii=False) + '\n',
    }


if __name__ == '__main__':
    for name, text in files().items():
        Path(__file__).with_name(name).write_text(text, encoding='utf-8')
