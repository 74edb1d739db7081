from camtwin import rehearsals


def test_compile_runs_the_rehearsals_and_reports_the_cache(camtwin, monkeypatch):
    # The whole list takes minutes from cold, and `bench processes` runs it.
    quick = {name: rehearsals.REHEARSALS[name] for name in ("photo on rggb", "merging")}
    monkeypatch.setattr(rehearsals, "REHEARSALS", quick)
    assert camtwin("compile", "--workers", 1, "--json").json["kernels"] > 20
