from pta_pipeline.orchestration.server import log_file


def test_the_newest_lines_are_kept_and_a_writer_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(log_file, "LIMIT_BYTES", 5)
    log_file.rotate(log := tmp_path / "ui.log")
    with log.open("ab", buffering=0) as writer:
        for number in range(13):
            writer.write(b"%02d\n" % number)
            log_file.rotate(log)
    texts = [file.read_text() for file in sorted(tmp_path.iterdir())]
    assert texts == ["12\n", "10\n11\n", "08\n09\n", "06\n07\n", "04\n05\n"]
