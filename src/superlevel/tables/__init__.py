"""Users' files, the named data sets, and synthetic laws."""
