SELECT scenario, day, bin_low, bin_high, answers, chance_sum, yeses
FROM ({stored})
