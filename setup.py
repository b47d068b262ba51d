"""The C extensions: the forest, and the kernels. Everything else is in pyproject.toml."""

import platform
import sys
from pathlib import Path

from setuptools import Extension, setup

FOREST = Path("models/forewarn_models/forest")
KERNELS = Path("models/forewarn_models/kernels")

# pip chooses the TFLite runtime by `uname -m`, which describes the kernel and not this Python.
if platform.machine() == "aarch64" and sys.maxsize < 2**32:
    sys.exit(
        "This is a 32-bit Python on a 64-bit kernel, so pip would choose the wrong TFLite runtime. "
        "Install a 64-bit system, or put linux32 before the same pip command."
    )


def extension(name: str, sources: list[Path]) -> Extension:
    folder = sources[0].parent
    return Extension(
        f"forewarn_models.{folder.name}.{name}",
        sources=list(map(str, sources)),
        depends=sorted(map(str, folder.glob("*.h"))),
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        # Without fused multiply-adds, ARM rounds as x86 does.
        extra_compile_args=[
            "-std=c11",
            "-O3",
            "-funroll-loops",
            "-ffp-contract=off",
            "-fno-trapping-math",
            "-fno-math-errno",
        ],
        py_limited_api=True,
    )


setup(
    ext_modules=[
        extension("_native", sorted(FOREST.glob("*.c"))),
        *(extension(source.stem, [source]) for source in sorted(KERNELS.glob("*.c"))),
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
