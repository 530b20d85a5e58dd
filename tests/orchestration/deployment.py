"""A workspace's definitions and instance, driven in this process as the daemon would drive them."""

from contextlib import contextmanager

import dagster as dg

from pta_pipeline.orchestration.definitions import DefinedFrom, build_definitions
from pta_pipeline.orchestration.instance import open_instance
from pta_pipeline.orchestration.unattended import UnattendedFolder


def definitions_of(root):
    basis = DefinedFrom.of(UnattendedFolder(root))
    return build_definitions(UnattendedFolder(root), basis.calendar, basis.settings, live=basis.live)


class Deployment:
    def __init__(self, root, instance, definitions=None):
        self.root, self.instance, self.definitions = root, instance, definitions or definitions_of(root)
        self._repository = self.definitions.get_repository_def()

    def tick(self, schedule, at):
        context = dg.build_schedule_context(self.instance, at, repository_def=self._repository)
        return self._repository.get_schedule_def(schedule).evaluate_tick(context)

    def sense(self, sensor, cursor=None):
        context = dg.build_sensor_context(self.instance, cursor, repository_def=self._repository)
        return self._repository.get_sensor_def(sensor).evaluate_tick(context)

    def run(self, job, request):
        return self._repository.get_job(job).execute_in_process(
            {**request.run_config, "loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
            self.instance,
            partition_key=request.partition_key,
            asset_selection=request.asset_selection,
            raise_on_error=False,
        )

    def metadata(self, asset, partition):
        wanted = dg.AssetRecordsFilter(dg.AssetKey(asset.split("/")), asset_partitions=[partition])
        (record,) = self.instance.fetch_materializations(wanted, limit=1).records
        return {name: entry.value for name, entry in record.asset_materialization.metadata.items()}


@contextmanager
def deployed(root):
    with open_instance(UnattendedFolder(root)) as instance:
        yield Deployment(root, instance)
