"""What task authors import. It is light, because every sandbox loads it as it starts."""

from frontier.task.base import Task
from frontier.task.context import TaskContext
from frontier.task.elements import DataElement
from frontier.task.errors import Postpone, RecoverableError, TaskStoppedException
from frontier.task.setters import setter
from frontier.task.values import (
    ArrayValue,
    BooleanValue,
    BytesValue,
    DataElementID,
    Int8,
    Int16,
    Int32,
    Int64,
    IntegerValue,
    ListValue,
    MapValue,
    ParameterValue,
    RealValue,
    StringValue,
)

__all__ = [
    "ArrayValue",
    "BooleanValue",
    "BytesValue",
    "DataElement",
    "DataElementID",
    "Int8",
    "Int16",
    "Int32",
    "Int64",
    "IntegerValue",
    "ListValue",
    "MapValue",
    "ParameterValue",
    "Postpone",
    "RealValue",
    "RecoverableError",
    "StringValue",
    "Task",
    "TaskContext",
    "TaskStoppedException",
    "setter",
]
