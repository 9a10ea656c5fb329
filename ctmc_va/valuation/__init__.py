"""The questions that users ask: price, fair fee, breakdown and policy."""
