"""The code behind the commands that call a running relay. Nothing here imports the server."""
