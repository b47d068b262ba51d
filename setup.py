"""The forest's C extension. Everything else is in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup

FOREST = Path("models/forewarn_models/forest")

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
