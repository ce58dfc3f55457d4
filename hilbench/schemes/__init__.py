"""The schemes, by name. Another package adds one as a ``hilbench.schemes`` entry point."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from hilbench.errors import InputError
from hilbench.schemes.protocol import Scheme
from hilbench.settings import check, suggestion

_BUILT_IN = {
    "ofdm": "Ofdm",
    "wifi": "Wifi",
    "iq-preamble": "IqPreamble",
    "jsps": "Jsps",
    "pilot-mux": "PilotMux",
    "bdd": "Bdd",
    "pilot-shift": "PilotShift",
}


def find_scheme(name: object, where: str) -> type[Scheme]:
    """Return the scheme's class. ``where`` names the file or option for an error."""
    wanted = str(name).strip().lower()
    if wanted in _BUILT_IN:
        module = import_module(f"{__name__}.{wanted.replace('-', '_')}")
        found = getattr(module, _BUILT_IN[wanted])
    else:
        from importlib.metadata import entry_points

        plugins = entry_points(group="hilbench.schemes")
        if wanted not in plugins.names:
            remedy = suggestion(wanted, [*_BUILT_IN, *sorted(plugins.names)])
            raise InputError(f"{where}: there is no scheme named {name!r}. {remedy}")
        found = plugins[wanted].load()
    if not (isinstance(found, type) and issubclass(found, Scheme)):
        raise InputError(f"{where}: {name!r} is not a subclass of Scheme. Mend its package.")
    return found


def make_scheme(table: Mapping[str, Any], where: str, prefix: str = "") -> Scheme:
    """Return the scheme that a table of ``name`` and parameters describes."""
    parameters = dict(table)
    return check(find_scheme(parameters.pop("name", "ofdm"), where), parameters, where, prefix)
