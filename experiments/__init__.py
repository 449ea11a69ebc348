"""Scripts that use iwjax from outside: benchmarks and checks of its accuracy."""
