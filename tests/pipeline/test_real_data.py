import pandas as pd

FILLED = ("lag_triangle", "lag_priors", "nowcasts", "consistency", "alerts", "reproduction")


def test_england_s_snapshots_give_results_for_exactly_its_315_local_authorities(site, shared):
    data = shared / "data"
    flags = ["--as-of", "2020-09-03", "--geography", data / "geography", "--area-type", "ltla"]
    site.do("run", data / "england-ltla", *flags, "--set", "partition_by=region")
    areas = pd.read_csv(data / "geography" / "areas.csv").query("area_type == 'ltla'")
    snapshot = pd.read_csv(data / "england-ltla" / "2020-09-03.csv.gz").drop_duplicates()
    snapshot = snapshot[snapshot["AreaCode"].isin(areas["area_code"])]
    for table in FILLED:
        found = site.query(f"SELECT DISTINCT area_code FROM {table}")["area_code"]
        assert set(found) == set(snapshot["AreaCode"]) and len(found) == 315, table
    latest = "SELECT arg_max(count, lag) AS n FROM lag_triangle GROUP BY area_code, reference_date"
    assert site.query(latest)["n"].sum() == snapshot["DailyCases"].sum()
