from shopwatt.what_if.archive import AnswerFiles, WhatIfRun
from shopwatt.what_if.background import WhatIfs


def done(name):
    return WhatIfRun(id=name, from_ts=0, to_ts=1, changes={"limit_kw": 5}, state="done")


def test_what_ifs_and_their_reports_outlast_a_restart_and_a_damaged_file(tmp_path):
    for name in "zab":
        archive = AnswerFiles(tmp_path / "what-ifs")
        archive.load()
        archive.save(done(name), f"<p>{name} €")
    archive.remove(done("a"))
    (tmp_path / "what-ifs" / "torn.json").write_text('{"version": 1, "num')
    again = WhatIfs(tmp_path / "what-ifs")
    assert again.runs() == [done("b"), done("z")]
    assert [again.report(name) for name in ("z", "a", "../what-ifs/z")] == ["<p>z €", None, None]


def test_a_report_that_cannot_be_saved_is_still_shown(tmp_path, caplog):
    (tmp_path / "what-ifs").touch()
    archive = AnswerFiles(tmp_path / "what-ifs")
    archive.save(done("a"), "report")
    assert archive.report(done("a")) == "report"
    assert "a restart will lose it" in caplog.text
