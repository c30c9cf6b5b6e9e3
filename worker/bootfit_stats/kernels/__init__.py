"""The compiled inner loops.

Each is compiled for one signature when its module is imported, and cached on disk, so no job waits for a
compiler. None lets the compiler reorder arithmetic, so a replica's bits do not depend on its neighbours.
A kernel calls only kernels of its own file: numba's cache does not notice a change in another.
"""
