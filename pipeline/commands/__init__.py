"""The subcommands of `lowerprev`, one file for each.

Each has `configure(parser)` and `run(args)`. Heavy modules are imported late, so that help is
quick.
"""
