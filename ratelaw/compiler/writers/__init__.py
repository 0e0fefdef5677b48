"""Writers: the IR as files that other tools, or people, can read."""
