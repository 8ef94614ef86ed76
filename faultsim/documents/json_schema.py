"""A format's models as a JSON Schema of what people type.

pydantic's own describes values after they are read, and so refuses 4k7 for a number.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BeforeValidator, PlainValidator
from pydantic.fields import FieldInfo

from faultsim.documents.schema import OneValue, Schema, listed

Json = Mapping[str, Any]

# An editor takes a bare 0011 or true for a number or a truth value; to us it is text.
TEXT: Json = {"type": ["string", "number", "boolean"]}

_NUMBER = r"[-+\u2212]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+\u2212]?[0-9]+)?"
_QUANTITY = rf"^\s*{_NUMBER}([^0-9.,]+[0-9]*[^0-9.,]*)?$"
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_LIMITS = (*_BOUNDS, "min_length", "max_length")


def either(*choices: Json) -> Json:
    return {"anyOf": list(choices)}


def list_of(item: Json, least: int = 0, most: int | None = None) -> Json:
    limits = {"minItems": least, "maxItems": most}
    return {"type": "array", "items": item, **{key: n for key, n in limits.items() if n}}


def one_or_more(item: Json) -> Json:
    return either(list_of(item, 1), item)


def words(*offered: str, also: Iterable[str] = ()) -> Json:
    """One of these in any letter case. JSON Schema's patterns have no flag for that."""
    spelled = "|".join(
        re.sub("[a-z]", lambda letter: f"[{letter[0]}{letter[0].upper()}]", word)
        for word in (*offered, *also)
    )
    return either({"enum": list(offered)}, {"type": "string", "pattern": f"^({spelled})$"})


class Translator:
    """`help_texts` goes by model and key. `loosened` may replace the form of any "Model.key".

    It must do so where a type says too little: for `Any`, and behind a validator of its own.
    With `formulas`, any text with a $ may stand for a number.
    """

    def __init__(
        self,
        help_texts: Mapping[str, Mapping[str, str]],
        loosened: Callable[[str, "Translator", Json | None], Json | None],
        formulas: bool,
    ) -> None:
        self._help, self._loosened = help_texts, loosened
        self.definitions: dict[str, Json] = {}
        self.quantity: Json = {
            "type": ["number", "string"],
            "pattern": _QUANTITY + r"|\$" * formulas,
            "patternErrorMessage": "Write a quantity, such as 4700, 4.7k or 4k7.",
        }

    def schema(self, root: type[Schema], title: str) -> dict[str, Any]:
        self.model(root)
        return {
            "$schema": "http://json-schema.org/draft-07/schema#",
            "title": title,
            **self.definitions.pop(root.__name__),
            "definitions": dict(sorted(self.definitions.items())),
        }

    def model(self, model: type[Schema]) -> Json:
        name = model.__name__
        if name not in self.definitions:
            fields = {field.alias or key: field for key, field in model.model_fields.items()}
            keys = {key: self._key(name, key, field) for key, field in fields.items()}
            found: dict[str, Any] = {"type": "object", "properties": keys}
            found["additionalProperties"] = False
            if required := [key for key, field in fields.items() if field.is_required()]:
                found["required"] = required
            if isinstance(expanded := model.expand("?"), dict):
                short = keys[next(iter(expanded))]
                found = {**short, **found, "type": ["object", *short["type"]]}
                del found["description"]
                found.pop("default", None)
            self.definitions[name] = self._loosened(name, self, found) or found
        return {"$ref": f"#/definitions/{name}"}

    def _key(self, model: str, key: str, field: FieldInfo) -> Json:
        usual = self._type(field.annotation, field.metadata)
        if usual and type(field.default) in (str, int, float) and field.default != "":
            usual = {**usual, "default": field.default}
        form = self._loosened(f"{model}.{key}", self, usual)
        if form is None:
            raise TypeError(f"the JSON Schema needs the forms of {model}.{key}")
        if field.default is None or field.default_factory:
            form = _or_nothing(form)
        elif "$ref" in form:
            form = {"allOf": [form]}  # Draft 7 ignores a description beside a $ref.
        return {"description": self._help[model][key], **form}

    def _type(self, annotation: Any, notes: Iterable[Any] = ()) -> Json | None:
        origin, arguments = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            return self._type(arguments[0], (*arguments[1:], *notes))
        notes = [each for note in notes for each in getattr(note, "metadata", [note])]
        readers = {
            note.func for note in notes if isinstance(note, BeforeValidator | PlainValidator)
        }
        if any(each is not listed and not isinstance(each, OneValue) for each in readers):
            return None
        limits = {
            key: getattr(note, key) for note in notes for key in _LIMITS if hasattr(note, key)
        }
        if origin in (Union, UnionType):
            some = [each for each in arguments if each is not NoneType]
            return self._type(some[0], notes) if len(some) == 1 else None
        if origin is Literal:
            return words(*arguments)
        if origin is dict:
            value = self._type(arguments[1])
            return value and {"type": "object", "additionalProperties": value}
        if origin is tuple:
            item = self._type(arguments[0])
            count = limits.get("min_length", 0), limits.get("max_length")
            many = item and list_of(item, *(count if ... in arguments else [len(arguments)] * 2))
            return either(many, item) if item and many and listed in readers else many
        if annotation in (int, float):
            bounds = {_BOUNDS[key]: value for key, value in limits.items()}
            kind = "integer" if annotation is int else "number"
            return {**self.quantity, "type": [kind, "string"], **bounds}
        if isinstance(annotation, type) and issubclass(annotation, Schema):
            return self.model(annotation)
        return TEXT if annotation is str else None


def _or_nothing(form: Json) -> Json:
    if "type" in form:
        kinds = [form["type"]] if isinstance(form["type"], str) else form["type"]
        return {**form, "type": [*kinds, "null"]}
    return either(*form.get("anyOf", [form]), {"type": "null"})
