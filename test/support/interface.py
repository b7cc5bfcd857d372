"""The package's public names, flags and keys, as the lines of a release's `interface.txt`."""

import contextlib
import inspect
import io
import re

import lqr_learning
from lqr_learning.cli.main import COMMANDS, main
from lqr_learning.fleet.schema import fleet_schema


def interface():
    lines = {f'Cause {cause.value}' for cause in lqr_learning.Cause}
    for name in lqr_learning.__all__:
        lines.update(_names(name, getattr(lqr_learning, name)))
    for command in COMMANDS:
        lines.update(f'{command} {flag}' for flag in _flags(command))
    return lines | {f'key {key}' for key in _keys(fleet_schema())}


def _names(name, value):
    """Yield a name, a class's methods, and a function's parameters by position and by keyword."""
    yield name
    if inspect.isclass(value):
        for method, function in inspect.getmembers(value):
            if inspect.isfunction(function) or inspect.ismethod(function):
                yield from _names(f'{name}.{method}', function)
        return
    for place, parameter in enumerate(inspect.signature(value).parameters.values()):
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            yield f'{name}({parameter.name})'
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f'{name}({place}: {parameter.name})'


def _flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        main([command, '--help'])
    usage = printed.getvalue().partition('\n\n')[0]
    return re.findall(r'--[\w-]+', usage)


def _keys(schema):
    if isinstance(schema, dict):
        yield from schema.get('properties', ())
        schema = list(schema.values())
    for part in schema if isinstance(schema, list) else ():
        yield from _keys(part)
