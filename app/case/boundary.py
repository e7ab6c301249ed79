"""The conditions on the sides. Whether the mesh has these sides is checked once it is made."""

from typing import Any

from app.case import schema
from app.case.fields import FieldParser
from app.case.table import Table, choice, refuse
from app.runtime.errors import InputError

_WITH_DATA = (schema.VALUE, schema.TOTAL_FLUX, schema.DISPERSIVE_FLUX, schema.INFLOW)
_CURE = 'give "open", "no-flux", or one of ' + ", ".join(f"{{ {k} = ... }}" for k in _WITH_DATA)


def parse_boundary(content: Any, key: str, fields: FieldParser) -> dict[str, schema.Condition]:
    """The condition of each side that the table names."""
    if not isinstance(content, dict):
        refuse(key, content, "give a table of sides, as left = { value = 1 }")
    return {side: _condition(value, f"{key}.{side}", fields) for side, value in content.items()}


def replace_data(
    base: dict[str, schema.Condition],
    usual: schema.Condition,
    content: Any,
    key: str,
    fields: FieldParser,
) -> dict[str, schema.Condition]:
    """A scenario's conditions. It shares the matrices, so it changes data, not their kind."""
    changed = parse_boundary(content, key, fields)
    for side, condition in changed.items():
        shared = base.get(side, base.get(schema.ALL_SIDES, usual if usual.data else None))
        if shared is None or shared.kind != condition.kind:
            raise InputError(
                f"{key}.{side}: a scenario changes a side's data, not its kind; "
                f'give boundary.{side} a condition of the kind "{condition.kind}" too'
            )
    return base | changed


def _condition(value: Any, key: str, fields: FieldParser) -> schema.Condition:
    if isinstance(value, str) and value[:1].isalpha():
        return schema.Condition(choice(schema.OPEN, schema.NO_FLUX)(value, key), None)
    if not isinstance(value, dict):
        refuse(key, value, _CURE)
    table = Table(value, key, _WITH_DATA, fields.folder)
    if len(value) != 1:
        refuse(key, value, _CURE)
    (kind,) = value
    return schema.Condition(kind, table.get(kind, fields.at_nodes))
