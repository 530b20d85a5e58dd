"""Assets, checks, schedules and sensors: the only code that imports Dagster."""

import warnings

from dagster import BetaWarning

# Dagster is pinned, so its beta features cannot change under us.
warnings.filterwarnings("ignore", category=BetaWarning)
