def test_both_fits_reach_the_published_optimum_and_one_uses_circuits(cli):
    status, out, _ = cli("demo", "--steps", 2)
    assert status == 0
    cells = (line.rsplit(maxsplit=2) for line in out.splitlines())
    rows = {name: values for name, *values in filter(None, cells)}
    assert rows["log-likelihood"] == ["-180.185", "-180.185"]
    exact, aer = map(int, rows["E steps on circuits"])
    assert exact == 0 < aer
    assert float(rows["means"][0]) > 0
