"""Read arguments, call the library, and show progress and errors. Nothing else prints."""
