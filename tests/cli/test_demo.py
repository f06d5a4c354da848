def test_both_fits_reach_the_published_optimum_and_the_circuits_carry_the_quantum_term(cli):
    status, out, _ = cli("demo")
    assert status == 0
    cells = (line.rsplit(maxsplit=2) for line in out.splitlines())
    rows = {name: values for name, *values in filter(None, cells)}
    assert rows["log-likelihood"] == ["-180.185", "-180.185"]
    assert rows["E steps on circuits"] == ["0", "20"]
    assert "circuit of 12 steps" in " ".join(out.split())
    for name in ("weights", "means", "covariances", "covariance error"):
        circuits, classical = (float(cell.rstrip("%")) for cell in rows[name])
        assert 0 < circuits < classical / 20
