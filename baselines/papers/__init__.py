"""One package per reproduced paper: its printed values, and the code that recomputes them."""
