"""Converts uploaded files to requests. Anything uncertain is asked for or reported, never silently guessed."""
