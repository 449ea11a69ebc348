"""Methods that turn a sample into estimates or a posterior."""
