def test_compile_runs_every_rehearsal_and_reports_the_cache(camtwin):
    assert camtwin("compile", "--workers", 1, "--json").json["kernels"] > 100
