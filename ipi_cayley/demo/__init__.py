"""The two short runs of liquid water that `i-pi-cayley demo` compares. Private."""
