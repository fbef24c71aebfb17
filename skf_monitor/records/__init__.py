"""Reading and writing records, one format a file."""
