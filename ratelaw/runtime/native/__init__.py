"""Python functions as machine code that is compiled once and serves every model.

Native code is written for Numba, on raw pointers and `Struct`s, and allocates nothing. A child
process compiles it; the object code goes to the same cache as the models' kernels. A process that
finds it there never imports Numba.
"""
