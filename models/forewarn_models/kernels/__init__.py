"""Small loops in C, for work that goes frame by frame or that NumPy does too slowly.

Each C file is one module, and the `.pyi` file beside it describes its functions. A kernel writes
its results into arrays that the caller gives it. It works on each frame in the same way, however
many frames it is given, so that no result depends on the size of a block.
`tests/kernels` holds a NumPy reference for each.
"""
