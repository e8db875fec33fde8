"""From a file's named columns to `Demonstrations`: which column is which, their numbers, and where episodes end."""
