"""Reading files as people save them. Nothing here runs code from a file or guesses silently."""
