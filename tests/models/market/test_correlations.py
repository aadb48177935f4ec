import numpy as np

from tests.models.market.markets import market


def test_repair_finds_the_nearest_matrix_and_flags_only_its_factors():
    """The example in Higham (2002), "Computing the nearest correlation matrix"."""
    quotes = {"CORR/EQ:A/EQ:B": 1.0, "CORR/EQ:C/EQ:B": 1.0, "CORR/IR:EUR/IR:USD": 0.5}
    correlations = market(quotes).correlations
    expected = [[1, 0.7607, 0.1573], [0.7607, 1, 0.7607], [0.1573, 0.7607, 1]]
    np.testing.assert_allclose(correlations.matrix(["EQ:A", "EQ:B", "EQ:C"]), expected, atol=5e-5)
    assert "CORR/EQ:A/EQ:C, from 0.000 to 0.157" in correlations.problems(["EQ:C", "EQ:A"])[0]
    assert correlations.problems(["IR:EUR", "IR:USD", "EQ:A"]) == ()
    assert correlations.matrix(["IR:USD", "IR:EUR", "EQ:A"]).tolist() == [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]


def test_any_quotes_give_a_correlation_matrix():
    random, factors = np.random.default_rng(2), [f"EQ:{k}" for k in range(12)]
    for _ in range(30):
        pairs = (random.choice(factors, 2, replace=False) for _ in range(random.integers(1, 50)))
        matrix = market({f"CORR/{a}/{b}": random.uniform(-1, 1) for a, b in pairs}).correlations.matrix(factors)
        assert np.linalg.eigvalsh(matrix)[0] > -1e-11
        assert (matrix == matrix.T).all()
        assert (np.diag(matrix) == 1).all()
