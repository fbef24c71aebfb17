"""Many sensors at once.

`sources` turns files into sensors, and `task` is the work on one of them, which `local` or `cluster` has a worker do.
Only the coordinating process, in `run`, touches the records and the results, so workers need no shared disk.
"""
