"""The monitor: one reading at a time, or a whole record."""
