from prefetchd.config import Settings
from prefetchd.doctor.log import check_log
from tests.support.logs import T0, line


def levels(tmp_path, text):
    (log := tmp_path / "access.log").write_text(text)
    settings = Settings().changed(squid={"access_log": str(log)}, node={"state_dir": str(tmp_path)})
    return {finding.check: finding.level for finding in check_log(settings)[0]}


def test_lines_of_the_cache_log_are_no_fault_of_the_format(tmp_path):
    text = line(T0, "http://origin.test/a") + "2023/11/14 12:00:00 kid1| Logfile: opening log\n" * 5
    assert levels(tmp_path, text)["format"] == "ok"


def test_one_login_for_everybody_is_noticed(tmp_path):
    def text(user):
        return "".join(line(T0 + n, "http://origin.test/a", f"192.0.2.{n}", user=user) for n in range(9))

    assert levels(tmp_path, text("office"))["clients"] == "warn"
    assert "clients" not in levels(tmp_path, text("-"))
