SELECT
    scenario, day, answers, yeses, chance_sum, log_loss_sum / nullif(answers, 0) AS log_loss,
    pairs_in_order / nullif(pairs, 0) AS auc
FROM ({stored})
