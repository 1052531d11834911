"""The engine under every recursion: three methods, and their derivative rules."""
