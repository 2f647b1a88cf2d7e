"""The `i-pi-cayley` command, one module a subcommand. The modules are private."""
