"""One module per subcommand, each with a ``run(arguments)``. Only the one in use is loaded."""
