from tests.service.harness import skf


def test_the_demo_alerts_on_the_step_alone_and_can_be_run_twice(tmp_path):
    first, second = (skf("demo", "--exit", cwd=tmp_path) for _ in range(2))
    assert (first.returncode, second.returncode) == (0, 0), first.stderr + second.stderr
    assert "simulated" in first.stderr
    alerted = [line[:10] for line in first.stdout.splitlines() if "ALERT" in line]
    assert "2023-03-12" <= alerted[0] <= "2023-03-20"
    assert second.stdout == first.stdout
    assert "simulated" in (tmp_path / "skf-demo" / "report.html").read_text(encoding="utf-8")
    assert len(skf("export", tmp_path / "skf-demo" / "demo-site.toml", "pendulum").stdout.splitlines()) == 1 + 730
