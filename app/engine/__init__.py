"""The maths, on arrays: no HTTP, no database, no files, no clock."""
