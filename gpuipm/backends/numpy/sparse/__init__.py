"""A supernodal LDL' for quasi-definite matrices, in Numba.

`ordering` picks the elimination order, `symbolic` lays out the factor in panels and lists the
updates between them, `schedule` shares the panels among threads, `numeric` makes each from its
`assembly` and its updates, and `triangular` solves. A small factor is `simplicial` instead.
`ldl` ties them together, and `partial` stops short of the top of the tree, for a GPU to take over.
"""
