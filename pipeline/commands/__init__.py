"""One module for each command, with the functions `add_arguments(parser)` and `run(args)`.

`run` returns the exit status. A module may also have `parse_arguments(parser, argv)`, which is then
used in place of argparse's usual parsing.
"""
