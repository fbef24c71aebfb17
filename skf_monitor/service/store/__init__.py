"""The SQLite store. Times in it are nanoseconds since 1970, UTC."""
