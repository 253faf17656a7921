"""Who may receive a key, which addresses may be called, what is masked, and what is signed."""
