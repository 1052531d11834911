"""Lists of public names, one for each part of the library."""
