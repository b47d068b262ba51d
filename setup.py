"""The forest's C extension. Everything else is in pyproject.toml."""

import platform
import sys
from pathlib import Path

from setuptools import Extension, setup

FOREST = Path("models/forewarn_models/forest")

# pip chooses the TFLite runtime by the kernel's name for the machine, and cannot see past it.
if platform.machine() == "aarch64" and sys.maxsize < 2**32:
    sys.exit(
        "This is a 32-bit Python on a 64-bit kernel, so pip would choose the wrong TFLite runtime. "
        "Install a 64-bit system, or put linux32 before the same pip command."
    )

setup(
    ext_modules=[
        Extension(
            "forewarn_models.forest._native",
            sources=sorted(map(str, FOREST.glob("*.c"))),
            depends=sorted(map(str, FOREST.glob("*.h"))),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            # Without fused multiply-adds, ARM rounds as x86 does.
            extra_compile_args=[
                "-std=c11",
                "-O3",
                "-funroll-loops",
                "-ffp-contract=off",
                "-fno-trapping-math",
            ],
            py_limited_api=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
