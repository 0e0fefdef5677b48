"""From files to the IR, and from the IR to machine code or back to files."""
