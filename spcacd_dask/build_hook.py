"""This build hook compiles the usual kernels, so that a first run need not. It is not installed.

Numba brings its own compiler. Its code is for the processor, Python and Numba that made it, and any other
ignores it.
"""

import subprocess
import sys
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CompileKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        command = [sys.executable, "-B", "-m", "spcacd_dask.kernels.ahead"]
        done = subprocess.run(command, cwd=Path(self.root), capture_output=True, text=True)
        if done.returncode:
            self.app.display_warning(f"The kernels will be compiled on first use, after this:\n{done.stderr}")
