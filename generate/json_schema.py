"""JSON Schema for the message types, in draft 7, which is the draft that AsyncAPI extends."""

import ast
import inspect
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import msgspec
from msgspec import Struct

Schema = dict[str, Any]


def tag(message: type[Struct]) -> str:
    """The value of its `type` field."""
    return str(message.__struct_config__.tag)


def json_schema(message: type[Struct]) -> Schema:
    """A file that needs no other."""
    parts = definitions([message], "#/definitions/")
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", **parts.pop(message.__name__)}
    return schema | {"definitions": parts} if parts else schema


def definitions(messages: Sequence[type[Struct]], place: str) -> dict[str, Schema]:
    """These types and all that they hold, by class name. References point into `place`."""
    _, parts = msgspec.json.schema_components(messages, ref_template=place + "{name}")
    for struct in _structs(msgspec.inspect.multi_type_info(messages)):
        notes, properties = _field_notes(struct.cls), parts[struct.cls.__name__]["properties"]
        for field in struct.fields:
            if field.name in notes:
                properties[field.encode_name]["description"] = notes[field.name]
            if any(
                isinstance(kind, msgspec.inspect.DateTimeType) for kind in getattr(field.type, "types", [field.type])
            ):
                properties[field.encode_name]["format"] = "date-time"  # msgspec says so only where it checks the offset
    return _portable(parts)


def _structs(found: Any) -> list[msgspec.inspect.StructType]:
    if isinstance(found, msgspec.inspect.StructType):
        return [found, *_structs(found.fields)]
    if isinstance(found, Struct):
        return _structs(msgspec.structs.astuple(found))
    return [struct for item in found for struct in _structs(item)] if isinstance(found, tuple) else []


@cache
def _field_notes(struct: type) -> dict[str, str]:
    """The strings written under fields, which Python does not keep."""
    (definition,) = ast.parse(inspect.getsource(struct)).body
    notes = {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(note))):
                notes[name] = " ".join(note.split())
    return notes


def _portable(schema: Any) -> Any:
    """JavaScript reads Python's `\\Z` as a letter, and AsyncAPI refuses OpenAPI's form of `discriminator`."""
    if isinstance(schema, list):
        return [_portable(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    return {
        key: value.replace(r"\Z", "$") if key == "pattern" else _portable(value)
        for key, value in schema.items()
        if key != "discriminator"
    }
