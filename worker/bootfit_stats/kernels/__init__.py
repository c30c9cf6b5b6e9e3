"""The compiled inner loops.

Each is compiled for one signature when its module is imported, and cached on disk, so no job waits for a
compiler. None lets the compiler reorder arithmetic, so a replica's bits do not depend on its neighbours.
A kernel is compiled again when the code of its file changes, or that of a file which its file imports.
"""
