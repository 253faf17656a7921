"""The rules of the relay, as pure functions and values: nothing here does I/O."""
