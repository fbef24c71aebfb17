"""Reading and writing records.

A format's module (`delimited`, `excel`) turns a file into a `Grid` of cells. `layout` finds the header and the time
column in it, `times` and `numbers` read the cells, and `reading` puts the record together.
"""

from skf_monitor.records.reading import read_record

__all__ = ["read_record"]
