"""One file for each command, whose function `command` calls a job and prints its result.

Heavy libraries are imported inside that function, so that `--help` is quick. In its docstring, a paragraph
with indented lines is shown as it is written.
"""
