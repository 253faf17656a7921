"""The use cases that the API and the dashboard share. Nothing here knows about HTTP."""
