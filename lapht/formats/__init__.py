"""Other programs' files, one format a module."""
