"""Files as people have them, to requests. What cannot be told for sure is asked for, never guessed in silence."""
