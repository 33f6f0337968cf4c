"""What a pattern earns: prices that bound its revenue, and schedules that reach it."""
