"""Estimates parameters from measurements.

A fit goes through these modules in order: `run` leads; `groups` and `assembly` turn the problem into a
`dataset`; `search` finds the best region on coarse meshes; `optimum` refines it, with `replicates` if the
specimens differ; and `review` makes the result, with the intervals from `linearised`.
"""
