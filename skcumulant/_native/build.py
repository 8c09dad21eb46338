"""How setuptools compiles the kernels. An installed package does not import this.

The kernels use the vector types of gcc and clang, which Microsoft's compiler lacks. So
on Windows they are compiled by the clang in the build requirement ``ziglang``.
"""

import subprocess
import sys
import sysconfig
from pathlib import Path
from shutil import copyfile
from tempfile import TemporaryDirectory
from typing import Any

from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

_TARGETS = {"win-amd64": "x86_64-windows-gnu", "win-arm64": "aarch64-windows-gnu"}


def compile_for_windows(extension: Any, platform: str, python: Path, out: Path) -> None:
    """Compile and link an extension, against the Python that lies in a folder."""
    if platform not in _TARGETS:
        raise CompileError(f"There is no compiler for {platform}")
    options = ["-target", _TARGETS[platform], "-shared", *extension.extra_compile_args]
    library = "python3"
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        # Free-threaded Python has no limited API, and its headers do not define this.
        library = f"python3{sys.version_info.minor}t"
        options.append("-DPy_GIL_DISABLED=1")
    # The linker leaves more files beside its result, which no wheel should hold.
    with TemporaryDirectory() as folder:
        built = Path(folder, out.name)
        command = [sys.executable, "-m", "ziglang", "cc", *options, "-s"]
        command += [f"-I{python / 'include'}", *extension.sources]
        command += [str(python / "libs" / f"{library}.lib"), "-o", str(built)]
        try:
            subprocess.run(command, check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise CompileError(str(error)) from error
        out.parent.mkdir(parents=True, exist_ok=True)
        copyfile(built, out)


class BuildKernels(build_ext):
    """Takes the system's compiler, but on Windows ziglang's."""

    def build_extension(self, extension: Any) -> None:
        """Build it. As it is optional, setuptools makes a warning of a failure."""
        if sys.platform != "win32":
            super().build_extension(extension)
            return
        out = Path(self.get_ext_fullpath(extension.name))
        compile_for_windows(extension, self.plat_name, Path(sys.base_prefix), out)
