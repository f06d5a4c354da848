"""Reading tables and writing files."""
