SELECT scenario, day, history, bin_low, bin_high, forecasts, preference_sum, hits
FROM ({stored})
