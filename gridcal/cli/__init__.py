"""Private: the command line. Arguments in, job called, result printed."""
