"""The kinds of value a scenario holds, and how each is described in errors and in the manual."""

import math
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
)
from pydantic.fields import FieldInfo

from ..support.plugins import folded_name
from .needs import Need

UNSET = "none"  # TOML has no null
MAX_DISTANCE_M = 10**7
SomeTable = TypeVar("SomeTable", bound="Table")


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("true and false are not numbers")
    return value


def _finite(item: Any) -> Any:
    if isinstance(item, float) and not math.isfinite(item):
        raise ValueError("not finite")
    if isinstance(item, dict | list):
        for member in item.values() if isinstance(item, dict) else item:
            _finite(member)
    return item


Coordinate = Annotated[
    float, Field(ge=-MAX_DISTANCE_M, le=MAX_DISTANCE_M), BeforeValidator(_not_boolean)
]
Index = Annotated[int, Field(ge=0), BeforeValidator(_not_boolean)]
Options = Annotated[dict[str, Any], AfterValidator(_finite)]
Point = tuple[Coordinate, Coordinate]
Weight = Annotated[float, Field(ge=0, le=10**6), BeforeValidator(_not_boolean)]

POINT = f"a point [x, y] in m, each within ±{MAX_DISTANCE_M:g}"


def number(default: Any, low: float, high: float, unit: str, meaning: str, *needs: Need) -> Any:
    """A bounded number; `unit` is empty where it has none. It counts only where `needs` are met."""
    notes = _Notes(unit=unit, needs=needs)
    return Field(
        default,
        ge=low,
        le=high,
        validate_default=True,
        description=meaning,
        json_schema_extra=notes,
    )


def value(default: Any, meaning: str, form: str = "", *needs: Need) -> Any:
    """Any other value; `form` says what is right where the type cannot."""
    return Field(default, description=meaning, json_schema_extra=_Notes(form=form, needs=needs))


def free_keys(need: Need) -> Any:
    return value({}, "Free keys for a model of your own.", "a table without NaN or inf", need)


def partial(empty: "Table", meaning: str, *needs: Need) -> Any:
    """A table that holds only what differs from a more general one.

    All that are not given share `empty`, as making them anew would slow every timed event.
    """
    notes = _Notes(partial=True, needs=needs)
    return Field(default_factory=lambda: empty, description=meaning, json_schema_extra=notes)


class _Notes:
    """What we know of a field. Pydantic calls it to add to a JSON schema, and it adds the unit."""

    def __init__(self, **notes: Any) -> None:
        self.notes = notes

    def __call__(self, schema: dict[str, Any]) -> None:
        if unit := self.notes.get("unit"):
            schema["unit"] = unit


def noted(field: FieldInfo, name: str) -> Any:
    extra = field.json_schema_extra
    return extra.notes.get(name) if isinstance(extra, _Notes) else None


def kinds(annotation: Any) -> tuple[Any, ...]:
    """The members of a union, or the type alone."""
    is_union = get_origin(annotation) in (Union, UnionType)
    return get_args(annotation) if is_union else (annotation,)


def choices(field: FieldInfo) -> tuple[str, ...]:
    return get_args(field.annotation) if get_origin(field.annotation) is Literal else ()


def table_in(field: FieldInfo) -> type["Table"] | None:
    """The table that a field is, or of which it holds several."""
    for kind in (field.annotation, *get_args(field.annotation)):
        if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Table):
            return kind
    return None


def expected(field: FieldInfo) -> str:
    """What a right value looks like, with its unit and range."""
    if form := noted(field, "form"):
        return str(form)
    if choices(field):
        return "one of " + ", ".join(f'"{choice}"' for choice in choices(field))
    if field.annotation is bool:
        return "true or false"
    if table_in(field):
        return "a table of keys"
    if (unit := noted(field, "unit")) is None:
        return "text"
    low, high = (getattr(bound, "ge", getattr(bound, "le", 0)) for bound in field.metadata)
    if int in kinds(field.annotation):
        return f"a whole number from {low} to {high} {unit}".rstrip()
    return f"a number from {low:g} to {high:g} {unit}".rstrip()


class Table(BaseModel):
    """One table of a scenario."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle of an earlier release lacks the keys that came later."""
        if missing := type(self).model_fields.keys() - state["__dict__"].keys():
            usual = vars(type(self)())
            state = state | {
                "__dict__": {name: usual[name] for name in missing} | state["__dict__"]
            }
        super().__setstate__(state)

    @field_validator("*", mode="before")
    @classmethod
    def _as_people_type(cls, given: Any, info: ValidationInfo) -> Any:
        field = cls.model_fields[info.field_name or ""]
        if noted(field, "unit") is not None:
            _not_boolean(given)
        if not isinstance(given, str):
            return given
        folded = folded_name(given)
        if folded == UNSET and NoneType in kinds(field.annotation):
            return None
        if info.field_name in ("model", "controller", "predictor"):
            return folded
        return next((name for name in choices(field) if name.casefold() == folded), given)


def given_keys(table: Table) -> dict[str, Any]:
    """The keys that were set, as opposed to left at their defaults."""
    return {name: getattr(table, name) for name in table.model_fields_set}


def updated(table: SomeTable, differences: Table) -> SomeTable:
    given = given_keys(differences)
    return table.model_copy(update=given) if given else table
