"""From a model to gains, filters and predicted errors: pure functions, run once."""
