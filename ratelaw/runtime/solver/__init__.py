"""The native solver. `records` holds its data, which Python fills; the other modules are native code."""
