"""What becomes of a result: its stored form, its files and its webhook."""
