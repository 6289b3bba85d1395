"""Read a setter's annotation into the `Target` that values are mapped to.

`typing.get_type_hints` does not serve: one name that exists only for type checkers, on an attribute
that is no parameter at all, would fail the whole class. Here each annotation is read by itself.
"""

from __future__ import annotations

import builtins
import sys
import types
import typing
from collections import ChainMap, abc
from typing import Any

from frontier.task import mappings as m
from frontier.task.values import ITEM_FORMATS, ArrayValue, DataElementID, ParameterValue, SizedInt

_SIMPLE: dict[object, m.Target] = {
    Any: m.Anything(),
    object: m.Anything(),
    typing.Final: m.Anything(),
    None: m.Exactly(type(None)),
    float: m.Real(),
    bytearray: m.Converted(bytes, m.CONVERTED, bytearray),
    ParameterValue: m.Wrapped(arrays_only=False),
    ArrayValue: m.Wrapped(arrays_only=True),
    **{kind: m.Exactly(kind) for kind in (type(None), bool, int, str, bytes, DataElementID)},
    **{wrap: m.Converted(kind, m.VALUE_TYPE, wrap) for kind, wrap in m.VALUE_TYPES.items()},
}
_SEQUENCES = (abc.Sequence, abc.MutableSequence, abc.Collection, abc.Iterable)
_QUALIFIERS = (typing.Annotated, typing.Final, typing.Required, typing.NotRequired)


class UnreadableAnnotation(Exception):
    """An annotation that cannot be evaluated as the program runs."""


def own_annotations(owner: Any) -> dict[str, Any]:
    """The annotations written on a function or in one class's body, none of them evaluated."""
    if sys.version_info >= (3, 14):
        import annotationlib

        return annotationlib.get_annotations(owner, format=annotationlib.Format.FORWARDREF)
    if isinstance(owner, type):
        return dict(vars(owner).get("__annotations__", {}))
    return dict(getattr(owner, "__annotations__", {}))


def annotation_text(annotation: object) -> str:
    if isinstance(annotation, type):
        return annotation.__name__
    return str(annotation).replace("typing.", "").replace("frontier.task.values.", "")


def globals_of(owner: type) -> dict[str, Any]:
    """The globals that a class was defined among, even if its module is not in `sys.modules`."""
    for member in vars(owner).values():
        if isinstance(member, types.FunctionType):
            found = member.__globals__
            if found.get("__name__") == owner.__module__:
                return found
    return getattr(sys.modules.get(owner.__module__), "__dict__", {})


class AnnotationReader:
    """Reads annotations that were written in the body of `owner`."""

    def __init__(self, owner: type, module_globals: dict[str, Any]) -> None:
        # The class comes last, so that `bytes: bytes = b""` does not hide the type.
        self._names = ChainMap(module_globals, vars(builtins), dict(vars(owner)))
        self._reading: dict[object, m.Recursive] = {}
        self.unsupported: list[str] = []
        """Parts of the annotations that no value can map to."""

    def read(self, annotation: Any) -> m.Target:
        if isinstance(annotation, typing.ForwardRef):
            annotation = annotation.__forward_arg__
        if isinstance(annotation, str):
            return self._named(annotation, lambda: self.read(self._evaluate(annotation)))
        if annotation is getattr(sys.modules.get("numpy.typing"), "ArrayLike", Any):
            return _SIMPLE[Any]
        if isinstance(annotation, typing.NewType):
            return self.read(annotation.__supertype__)
        if isinstance(annotation, typing.TypeVar):
            bounds = annotation.__constraints__ or (annotation.__bound__ or Any,)
            return m.Either([self.read(bound) for bound in bounds])
        if typing.is_typeddict(annotation):
            return self._named(annotation, lambda: self._record(annotation))
        origin = typing.get_origin(annotation) or annotation
        arguments = typing.get_args(annotation)
        if type(origin).__name__ == "TypeAliasType":  # `type X = ...`, from Python 3.12.
            value = origin.__value__[arguments] if arguments else origin.__value__
            return self._named(annotation, lambda: self.read(value))
        target = self._generic(origin, arguments, annotation) or _simple(origin, arguments)
        if target is None:
            self.unsupported.append(annotation_text(annotation))
        return target or m.Target()

    def _generic(self, origin: Any, arguments: tuple[Any, ...], whole: Any) -> m.Target | None:
        if arguments and origin in _QUALIFIERS:
            return self.read(arguments[0])
        if origin is typing.Union or origin is types.UnionType:
            return m.Either([self.read(member) for member in arguments])
        if origin is typing.Literal:
            return m.OneOf(arguments)
        if origin is list or origin in _SEQUENCES:
            place = m.PLAIN_TYPE if origin is list else m.ABSTRACT
            return m.Items(self.read(arguments[0] if arguments else Any), place)
        if origin is tuple:
            if not hasattr(whole, "__args__"):
                arguments = (Any, ...)
            if len(arguments) == 2 and arguments[1] is ...:
                return m.Items(self.read(arguments[0]), m.CONVERTED, tuple)
            return m.FixedTuple([self.read(item) for item in arguments])
        if origin in (dict, abc.Mapping, abc.MutableMapping) and len(arguments) in (0, 2):
            key, item = map(self.read, arguments or (str, Any))
            return m.Entries(key, item, m.PLAIN_TYPE if origin is dict else m.ABSTRACT)
        return None

    def _record(self, typed_dict: Any) -> m.Target:
        reader = AnnotationReader(typed_dict, globals_of(typed_dict))
        reader._reading, reader.unsupported = self._reading, self.unsupported
        fields, required = {}, set(typed_dict.__required_keys__)
        for name, annotation in own_annotations(typed_dict).items():
            # TypedDict cannot see these qualifiers in an annotation that is a string.
            if isinstance(annotation, typing.ForwardRef):
                annotation = reader._evaluate(annotation.__forward_arg__)
            if typing.get_origin(annotation) is typing.NotRequired:
                required.discard(name)
            elif typing.get_origin(annotation) is typing.Required:
                required.add(name)
            fields[name] = reader.read(annotation)
        return m.Record(fields, frozenset(required))

    def _named(self, name: object, read: abc.Callable[[], m.Target]) -> m.Target:
        """Read something that may refer to itself."""
        if name in self._reading:
            return self._reading[name]
        inner = self._reading[name] = m.Recursive()
        inner.target = read()
        del self._reading[name]
        return inner.target

    def _evaluate(self, text: str) -> Any:
        try:
            return eval(text, {}, self._names)
        except NameError as error:
            raise UnreadableAnnotation(
                f"{error} when the program runs: import or define it at the top level of the "
                "module, not under TYPE_CHECKING or in a function"
            ) from None
        except Exception as error:
            raise UnreadableAnnotation(f"{error}: write it as a type") from None


def _simple(origin: Any, arguments: tuple[Any, ...]) -> m.Target | None:
    if isinstance(origin, type) and issubclass(origin, SizedInt):
        return m.Sized(origin)
    numpy = sys.modules.get("numpy")
    if numpy is not None and origin is numpy.ndarray:
        scalars = typing.get_args(arguments[1]) if len(arguments) == 2 else ()
        scalar = scalars[0] if scalars else Any
        return m.NumpyArray([n for n in ITEM_FORMATS if _is_scalar(n, scalar, numpy)])
    return next((target for known, target in _SIMPLE.items() if known is origin), None)


def _is_scalar(dtype: str, scalar: Any, numpy: Any) -> bool:
    """Whether an array of `dtype` is an `NDArray[scalar]`."""
    origin = typing.get_origin(scalar) or scalar
    if origin is typing.Union or origin is types.UnionType:
        return any(_is_scalar(dtype, member, numpy) for member in typing.get_args(scalar))
    if origin is Any or not isinstance(origin, type):
        return True
    return bool(numpy.issubdtype(dtype, origin))
