"""Arrays, files, limits, records, threads and devices. Nothing here knows about regions."""
