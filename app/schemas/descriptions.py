"""Makes the docstring under a field its description in the OpenAPI document.

pydantic can do this too, but reads each class's source as the class is made, which takes a second at every start.
"""

import ast
import inspect
import sys
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic import BaseModel, GetJsonSchemaHandler


class Described(BaseModel):
    """A pydantic model whose fields' docstrings become their descriptions in its JSON schema."""

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler(core_schema)
        properties = handler.resolve_ref_schema(schema).get("properties", {})
        for base in reversed(cls.__mro__):
            if issubclass(base, Described):
                for name, text in _docstrings(base.__module__).get(base.__name__, {}).items():
                    properties.get(name, {})["description"] = text
        return schema


@cache
def _docstrings(module: str) -> dict[str, dict[str, str]]:
    """The field docstrings in a module's source, by class and then by field."""
    classes = [
        node for node in ast.parse(inspect.getsource(sys.modules[module])).body if isinstance(node, ast.ClassDef)
    ]
    return {
        class_node.name: {
            ast.unparse(field.target): inspect.cleandoc(str(below.value.value))
            for field, below in pairwise(class_node.body)
            if isinstance(field, ast.AnnAssign)
            and isinstance(below, ast.Expr)
            and isinstance(below.value, ast.Constant)
        }
        for class_node in classes
    }
