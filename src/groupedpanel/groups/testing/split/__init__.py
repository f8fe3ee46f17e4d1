"""Split inference: groups that the early periods find, and the late ones test.

Notes
-----
docs/methods/split.md has the method. The default gap is this library's own.

References
----------
Patton and Weller (2023), who split the periods to test k-means.
"""
