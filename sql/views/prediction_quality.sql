SELECT scenario, day, history, checkins, hits_at_1, hits_at_5, log_loss_sum
FROM ({stored})
