"""A pre-specified plan, carried out on data files: the work behind the commands."""
