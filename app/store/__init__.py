"""Everything that is kept: all SQL, encryption and file storage."""
