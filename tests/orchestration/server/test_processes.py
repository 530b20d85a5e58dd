from types import SimpleNamespace

from pta_pipeline.orchestration.server import processes


def test_a_service_that_keeps_ending_is_started_ever_less_often_but_never_given_up(tmp_path, monkeypatch):
    clock, starts_s = SimpleNamespace(now_s=0), []

    def launch(*_):
        starts_s.append(clock.now_s)
        return SimpleNamespace(poll=lambda: None if 200 <= clock.now_s < 1000 else 3)

    monkeypatch.setattr(processes, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    monkeypatch.setattr(processes.Services, "_launch", launch)
    services = processes.Services(0, None)
    services.start("daemon", "module", cwd=tmp_path)
    for clock.now_s in range(1002):
        assert services.restart_ended() == ({"daemon": 3} if clock.now_s == starts_s[-1] > 0 else {})
    assert starts_s == [0, 1, 3, 7, 15, 31, 63, 123, 183, 1000, 1001]
