"""The context fill: estimates from all that was measured during a gap, chosen and bounded by backtest."""
