"""Stress scenarios from a user's TOML files, one table to a scenario."""

import json
import tomllib
from collections.abc import Sequence
from pathlib import Path

import msgspec

from xvamon.models.what_if.scenarios import STANDARD, Scenario
from xvamon.streams.files import FileError


def chosen_scenarios(files: Sequence[Path], only: Sequence[str]) -> dict[str, Scenario]:
    """The standard ones and then the files', where a later one replaces an earlier of its name. Raises FileError."""
    scenarios = dict(STANDARD)
    for path in files:
        scenarios |= _read(path)
    for name in only:
        if name not in scenarios:
            raise FileError(f"there is no scenario {name}: expected one of {', '.join(scenarios)}")
    return {name: scenarios[name] for name in only or scenarios}


def _read(path: Path) -> dict[str, Scenario]:
    try:
        data = path.read_bytes()
        tables = tomllib.loads(data.decode(json.detect_encoding(data)).replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError as error:
        raise FileError(f"{path} must be saved as UTF-8: {error}") from None
    except (ValueError, RecursionError) as error:
        raise FileError(f"{path} is not valid TOML: {error}") from None
    if not tables:
        raise FileError(f"{path} holds no scenario")
    scenarios = {}
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise FileError(f"{path}: {name} is not a scenario: each is a table, such as [rates-up], with shifts")
        try:
            scenarios[name] = msgspec.convert(table, Scenario)
        except msgspec.ValidationError as error:
            raise FileError(f"{path}: scenario {name}: {error}") from None
    return scenarios
