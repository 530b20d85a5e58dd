"""Assets, checks, schedules and sensors: the only code that imports Dagster."""

import atexit
import gc
import warnings

from dagster import BetaWarning

# Both ends of the range of Dagster that we allow are tested, so its beta features cannot change under us.
warnings.filterwarnings("ignore", category=BetaWarning)
# At exit, Python would spend most of a second looking for garbage among Dagster's objects.
atexit.register(gc.freeze)
