"""Measures of models and scenarios, and the paper's experiments. No I/O."""
