"""The search for a partition, and the walk that repeats it along a line of data sets.

Notes
-----
The search minimises ``Σ_i ‖r_i − R_i θ_g(i)‖²`` over the labels g and the centres θ. It alternates
the two steps of Lloyd (1982): `assign` gives each entity its best group, and `centres` refits the
groups. Under group-time effects that is the iteration of Bonhomme and Manresa (2015), to which
`moves` adds single-entity moves. `problem` defines the notation.

A conditional test needs the positions t on a line of data sets at which the search returns the same
partition, as in Chen and Witten (2023). `walk` finds them for the best of all the starts. That walk
and its caches are this library's own. docs/methods/groups.md has the method, under "The search" and
"The test".

References
----------
Bonhomme and Manresa (2015). Grouped patterns of heterogeneity in panel data.

Chen and Witten (2023). Selective inference for k-means clustering.

Lloyd (1982). Least squares quantization in PCM.
"""
