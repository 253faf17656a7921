"""What the commands that talk to a running relay do. Nothing here imports the server."""
