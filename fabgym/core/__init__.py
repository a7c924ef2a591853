"""What every plant shares. Internal: import public names from `fabgym` and its plants."""
