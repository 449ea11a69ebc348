"""One variable's posterior distribution: probabilities, quantiles and shortest intervals."""
