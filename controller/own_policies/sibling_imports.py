"""Letting a user's file import the modules beside it, whatever their names.

`sys.path` alone will not do: a lab's `protocol.py` and our `protocol` need the same name, and so do
the `utils.py` of two rival policies. So the folder becomes a package with a name of its own, and
the import statements of its modules look there first.
"""

import builtins
import secrets
import symtable
import sys
from collections.abc import Sequence
from importlib import invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import decode_source, find_spec, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from irs_core.packages import is_ours


class Neighbours:
    """The modules beside `file`. Each is imported once for this object, in each process."""

    def __init__(self, file: Path) -> None:
        self._file, self._folder = file, str(file.parent)
        self._package = f"_policy_{secrets.token_hex(4)}"

    def run(self, source: bytes) -> ModuleType:
        """Run `source` as the file's module."""
        if self._package not in sys.modules:
            self._install()
        name = f"{self._package}.{self._file.stem.replace('.', '_')}"
        module = sys.modules[name] = ModuleType(name)
        vars(module).update(
            __file__=str(self._file), __package__=self._package, __builtins__=self.builtins()
        )
        exec(compile(source, self._file, "exec"), vars(module))
        return module

    def builtins(self) -> dict[str, Any]:
        return vars(builtins) | {"__import__": self._import}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """For `sys.meta_path`: a neighbour's own imports look in the folder first too."""
        if not name.startswith(f"{self._package}."):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path, self)
        return spec

    def _install(self) -> None:
        spec = ModuleSpec(self._package, None)
        spec.submodule_search_locations = [self._folder]
        sys.modules[self._package] = module_from_spec(spec)
        sys.meta_path.insert(0, self)
        if self._folder not in sys.path:  # For libraries that import by name. Last, it hides none.
            sys.path.append(self._folder)
        invalidate_caches()

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        # Only C code asks with an empty list, and it then looks for that very name in sys.modules.
        by_name = fromlist is not None and not fromlist
        importer = (globals or {}).get("__file__")
        if level or by_name or not self._is_beside(name, fromlist or (), importer):
            return builtins.__import__(name, globals, locals, fromlist, level)
        return builtins.__import__(name, {"__package__": self._package}, None, fromlist, 1)

    def _is_beside(self, name: str, wanted: Sequence[str], importer: str | None) -> bool:
        top, _, inner = name.partition(".")
        spec = PathFinder.find_spec(top, [self._folder])
        if spec is None or top in sys.builtin_module_names:
            return False
        if spec.origin is None:  # As in Python, a plain folder hides no real module.
            other = sys.modules[top].__spec__ if top in sys.modules else find_spec(top)
            return other is not None and other.origin is None
        if spec.origin in (importer, getattr(sys.modules.get(top), "__file__", None)):
            return False
        if not is_ours(top):
            return True
        # Both may be meant. Ours gives what theirs does not have, and then theirs is not run.
        if inner:
            return PathFinder.find_spec(name, spec.submodule_search_locations or []) is not None
        ours = builtins.__import__(top)
        if not wanted or not all(hasattr(ours, each) for each in wanted):
            return True
        source = decode_source(Path(spec.origin).read_bytes())
        return bool(set(wanted) & set(symtable.symtable(source, top, "exec").get_identifiers()))


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, neighbours: Neighbours) -> None:
        super().__init__(name, path)
        self._neighbours = neighbours

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._neighbours.builtins()
        super().exec_module(module)
