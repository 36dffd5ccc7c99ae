"""The public names with their parameters, and the commands' flags."""

import contextlib
import inspect
import io
import re

import hhg
from hhg._cli.main import main

COMMANDS = "test screen build list show verify copy remove clean index import-r request status cancel serve"


def parameters():
    """For each public function, class and method: every parameter's name, kind and default."""
    found = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (hhg, hhg.datasets, hhg.plot)
        for name in module.__all__
    }
    for name, value in list(found.items()):
        if inspect.isclass(value) and not issubclass(value, BaseException):
            found |= {f"{name}.{member}": getattr(value, member) for member in dir(value) if member[0] != "_"}

    def of(value):
        if not callable(value) or (inspect.isclass(value) and issubclass(value, BaseException | hhg.Request)):
            return []
        listed = inspect.signature(value).parameters.values()
        return [
            [each.name, each.kind.name, repr(each.default)] for each in listed if "VAR" not in each.kind.name
        ]

    return {name: of(value) for name, value in found.items()}


def flags():
    """Each command's flags, with the values that they are limited to."""
    found = {}
    for command in COMMANDS.split():
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([command, "--help"])
        entries = " ".join(re.findall(r"(?m)^  (-\S.*?)(?:  |$)", text.getvalue()))
        found[command] = sorted(set(re.findall(r"--?[a-z][\w-]*(?: \{.*?\})?", entries)))
    return found
