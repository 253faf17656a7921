"""The tasks table: inserting, reading, controlling, erasing and counting tasks."""
