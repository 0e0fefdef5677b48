"""The objective: a compiled problem, its measurements in order, and the memory to evaluate them in."""
