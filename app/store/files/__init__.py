"""Where saved files and large results are kept."""
