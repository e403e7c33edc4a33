"""Compiling a subroutine only as far as linking needs, which saves a third of the time.

Numba optimises every function and makes machine code of it, together with all that it calls, and
then does so again in each caller. Nothing calls a subroutine's own copy. This reaches into Numba,
so it is used with the releases that it was tested on, and others get the usual pipeline.
"""

from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TESTED_RELEASES = [(0, 68)]


class _LinkOnlyLibrary(JITCodeLibrary):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which Numba keeps
        # All that is left to run is the place where Numba will store the function's environment.
        names = [variable.name for variable in self._final_module.global_variables]
        places = (f'@"{name}" = common global ptr null' for name in names if "NumbaEnv" in name)
        empty = str(self._codegen._create_empty_module(self.name))
        self._final_module = llvm.parse_assembly("\n".join([empty, *places]))
        super()._finalize_final_module()


class _LinkOnlyCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _LinkOnlyLibrary(codegen, function.__qualname__)
        return super().compile_extra(function)


LINK_ONLY = (
    {"pipeline_class": _LinkOnlyCompiler} if numba.version_info.short in _TESTED_RELEASES else {}
)
