def test_every_cell_of_table_i_is_set_beside_a_simulated_one(reproduced):
    claims = reproduced("xun2024")
    assert sum(name.startswith("Table I:") for name in claims) == 6 * 4
    agreeing = claims["Table I: over-reset, R_RESET"]
    assert (agreeing.measured, agreeing.verdict) == ("intermittent up, L", "matches qualitatively")
    # A thicker filament conducts better in both states.
    differing = claims["Table I: over-forming, R_RESET"]
    assert (differing.paper, differing.measured, differing.verdict) == (
        "unaffected",
        "down",
        "differs",
    )
    check_the_diagnosis(claims)


def check_the_diagnosis(claims):
    counts = {name.split()[3]: c.measured for name, c in claims.items() if "Repetitions" in name}
    assert counts == {"iusf": "429", "ion-depletion": "8", "over-reset": "11"}
    named = {n.split("algorithm ")[1]: c.measured for n, c in claims.items() if "Confusion:" in n}
    # A lasting L passes for over-RESET unless a spared cycle is asked for too.
    assert "under-forming" in named["OR 2 names"]
    assert "under-forming" not in named["for over-reset names"]
    assert named["ID 1 names"].startswith("0.35: 45.0%")
    assert all(c.verdict != "differs" for name, c in claims.items() if "Table III" in name)
