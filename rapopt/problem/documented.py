"""A readable signature for the data classes, in place of pydantic's, which spells out every constraint."""

import inspect
import types
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from rapopt.problem.fields import Record

if TYPE_CHECKING:
    from rapopt.problem.fields import Explaining as RecordMetaclass
else:
    RecordMetaclass = type(Record)


class _Text(str):
    """Shown in a signature without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _type_text(annotation: object) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type_text(arguments[0])
    if origin in (Union, types.UnionType):
        return " | ".join(map(_type_text, arguments))
    if origin is Literal:
        return f"Literal[{', '.join(map(repr, arguments))}]"
    if origin is Callable:
        return "Callable"
    if origin is not None:
        return f"{origin.__name__}[{', '.join(map(_type_text, arguments))}]"
    if annotation is types.NoneType:
        return "None"
    return "..." if annotation is ... else getattr(annotation, "__name__", str(annotation))


def _default(field: FieldInfo) -> object:
    return inspect.Parameter.empty if field.is_required() else field.get_default(call_default_factory=True)


class _Signed(RecordMetaclass):
    @property
    def __signature__(cls) -> inspect.Signature:
        assert issubclass(cls, Record)
        return inspect.Signature(
            [
                inspect.Parameter(
                    name,
                    inspect.Parameter.POSITIONAL_OR_KEYWORD if cls.positional else inspect.Parameter.KEYWORD_ONLY,
                    default=_default(field),
                    annotation=_Text(_type_text(field.annotation)),
                )
                for name, field in cls.model_fields.items()
            ]
        )

    @__signature__.setter
    def __signature__(cls, _: object) -> None:
        """pydantic assigns its own when it builds a class."""


class Documented(Record, metaclass=_Signed):
    pass
