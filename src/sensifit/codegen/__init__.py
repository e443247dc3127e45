"""From expressions to a loaded library: derivatives, C source, the compiler and its cache."""
