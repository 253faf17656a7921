"""The HTTP handling that the API and the dashboard share."""
