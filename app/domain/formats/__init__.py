"""How text, JSON, times, URLs, headers and media types are read and written."""
