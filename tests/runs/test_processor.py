import platform

from ccil_rllib.runs.processor import processor


def test_a_processor_is_named_with_its_family_and_model(tmp_path):
    core = "processor\t: 0\ncpu family\t: 23\nmodel\t\t: 1\nmodel name\t: AMD EPYC\npower management:\n\n"
    (tmp_path / "cpuinfo").write_text(core * 2)
    assert processor(tmp_path / "cpuinfo") == "AMD EPYC (family 23 model 1)"


def test_a_system_that_does_not_describe_it_gives_the_architecture(tmp_path, monkeypatch):
    monkeypatch.setattr(platform, "processor", lambda: "")
    (tmp_path / "arm").write_text("processor\t: 0\nCPU part\t: 0xd0c\n")
    assert processor(tmp_path / "arm") == processor(tmp_path / "absent") == platform.machine()
